"""The caveat on results in seconds that come from several CPU models."""

from ksatlab.analysis.formatting import format_list
from ksatlab.analysis.interface import Finding
from ksatlab.analysis.runs import Runs
from ksatlab.base.plurals import agreeing, format_count
from ksatlab.protocols.columns import CPU_SEPARATOR


def caveats(runs: Runs, finding: Finding) -> list[str]:
    """Return the caveat if the finding rests on seconds: it measures cost in them, or a clock limited the runs."""
    frame = runs.frame
    if not finding.in_seconds and not (frame["is_timed"] | frame["out_of_time"]).any():
        return []
    if len(counts := runs.cpu_counts) < 2:
        return []
    models = format_list(f"{model} ({format_count(count, 'run')})" for model, count in counts.items())
    text = f"Warning: these results mix {len(counts)} CPU models, whose seconds are not comparable: {models}."
    if moved := sum(count for name, count in runs.cpus.value_counts().items() if CPU_SEPARATOR in name):
        text += f" {format_count(moved, 'run')} {agreeing(moved, 'was', 'were')} computed on more than one."
    return [text]
