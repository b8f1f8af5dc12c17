"""The code of the tutorial and of the README is executed as it stands."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from tests.sandbox import sandbox
from tests.support import ROOT, code_blocks, exported, write_study

PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
PAGES = ["README.md", "CHANGELOG.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]


def in_jupyter(cells, folder):
    """The outputs of all cells."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    ends = {"KernelManager": {"transport": "ipc", "ip": str(folder / "kernel")}}
    client = nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}})
    client.config.merge(type(client.config)(ends))
    client.execute()
    return [output for cell in notebook.cells for output in cell.outputs]


@pytest.mark.system
def test_the_tutorial_in_jupyter_and_on_slurm(tmp_path):
    (rule, watch, study, compare, cluster, archive, load) = (
        text for _, text in code_blocks("docs/tutorial.md")
    )
    (tmp_path / "idea.py").write_text(rule)
    (tmp_path / "study.yaml").write_text(study)
    outputs = in_jupyter([watch, compare, "figure"], tmp_path)
    shown = [output.get("data", {}) for output in outputs]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    (bar,) = (data["text/html"] for data in shown if "text/html" in data)
    assert (
        '<progress value="100" max="100"' in bar
        and "image/png" in shown[-1]
        and (tmp_path / "tabu.png").exists()
    )
    with sandbox(tmp_path) as slurm:
        said = slurm.call("bash", "-ec", cluster + archive, PATH=PATH)
    assert "100 stored, 100 to compute" in said and len(exported(tmp_path / "later")) == 200
    assert "of 200 runs solved" in subprocess.check_output(
        [sys.executable, "-c", "import ksatlab\n" + load], cwd=tmp_path, text=True
    )


@pytest.mark.slow
def test_the_readme(tmp_path):
    """Its two studies take minutes, so a small one of each name stands in for them."""
    (first, commands, python) = (text for _, text in code_blocks("README.md"))
    assert all(
        os.access(ROOT / script, os.X_OK) for script in re.findall(r"^scripts/\w+", first, re.MULTILINE)
    )
    small = write_study(tmp_path)
    shutil.copy(small, tmp_path / "fms-window")
    script = commands.replace(
        "ksatlab run my.yaml --out mine   ", f"cp {small} my.yaml; ksatlab run my.yaml --out mine "
    )
    assert script != commands
    script += "".join(re.findall(r"^ksatlab .*\n", first, re.MULTILINE))
    script = script.replace("> f.sol", "> f.sol || [ $? = 10 ]")
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": PATH}, check=True)
    assert subprocess.check_output([sys.executable, "-c", python], cwd=tmp_path, text=True).startswith(
        "solved"
    )


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', (ROOT / page).read_text()):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
