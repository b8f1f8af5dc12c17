import json

import pytest

import ksatlab
from ksatlab.base.numbers import to_seconds
from ksatlab.study.bundled import bundled_studies
from ksatlab.study.plan import Plan
from ksatlab.study.planner import plan_study
from tests.formulas import mixed

STUDY = """\
seed: 3
experiments:
  main:
    instances: {k: 4, n: [1e2, 200], alpha: 9, count: 2}
    solvers:
      - {name: fms, eta: [0.28, 0.293]}
      - {name: chainsat, p1: 1e-4}
    max_steps: 1e5
"""


def plan(tmp_path, text, scale=None, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return plan_study(str(tmp_path / "s.yaml"), scale)


def runs(*arguments, **options):
    return [run for experiment in plan(*arguments, **options).experiments for run in experiment.runs()]


def keys(*arguments, **options):
    return [run.key for run in runs(*arguments, **options)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "max_steps",
            "max_step",
            "line 8: experiments.main.max_step: unknown key 'max_step'; did you mean 'max_steps'",
        ),
        (
            "alpha",
            "alfa",
            "line 4: experiments.main.instances.alfa: unknown key 'alfa'; did you mean 'alpha'",
        ),
        (
            "name: fms",
            "name: fsm",
            "line 6: experiments.main.solvers[0].name: there is no solver 'fsm'; did you mean 'fms'",
        ),
        ("name: fms", "nme: fms", "solvers[0]: needs a 'name', but has the keys ['nme', 'eta']"),
        ("eta", "etta", "solvers[0].etta: fms has no parameter 'etta'; did you mean 'eta'"),
        ("1e-4", "1.5", "line 7: experiments.main.solvers[1].p1: must be a probability from 0 to 1, not 1.5"),
        ("1e-4", "[]", "must not be an empty list"),
        ("1e2", "3", "line 4: experiments.main.instances: k = 4 is greater than n = 3"),
        ("1e2", "1e12", "beyond the limit"),
        ("1e2", "10.5", "instances.n[0]: must be a whole number"),
        ("count: 2", "count: 1e15", "runs is beyond the limit"),
        ("count: 2", "count: 0", "count: must be greater than or equal to 1"),
        ("count: 2", "count: true", "count: must be a whole number"),
        ("count: 2", "max_weight: 5", "solvers[1]: chainsat cannot honour"),
        ("count: 2", "files: x", "does not go with 'files'"),
        ("{k: 4, n: [1e2, 200], alpha: 9, count: 2}", "{files: '*.cnf'}", "no file matches"),
        ("seed: 3", "seed: 3\nseed: 4", "line 2: duplicate key 'seed' (first on line 1)"),
        ("  main:", "  ../up:", "cannot name an experiment"),
        ("  main:", "\tmain:", "line 3: not valid YAML: found character '\\t'"),
        ("max_steps: 1e5", "analyses: [scalling]", "did you mean 'scaling'"),
        ("max_steps: 1e5", "max_steps: 1\n    max_steps_per_n: 1", "not both"),
        ("max_steps: 1e5", "paper:\n      repeats: -1", "line 9: experiments.main.repeats"),
        ("seed: 3", "cluster: {runtime: soon}", "cluster.runtime: must be a time"),
        ("seed: 3", "cluster: {partition: 'a; b'}", "cluster.partition: may hold only"),
        (STUDY, "[1]", "the study: must be a block"),
        (STUDY, "# nothing", "empty"),
    ],
)
def test_errors_name_their_line_and_key(tmp_path, old, new, message):
    with pytest.raises(ksatlab.InputError, match=r"s\.yaml") as caught:
        plan(tmp_path, STUDY.replace(old, new))
    assert message in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_sweeps_and_published_defaults(tmp_path):
    planned = runs(tmp_path, STUDY)
    assert len({run.key for run in planned}) == 12 == plan(tmp_path, STUDY).run_count()
    assert {run.max_steps for run in planned} == {100_000}
    assert planned[2].entry.setting.params == {"p1": 1e-4, "p2": 1e-4, "restart": None}


@pytest.mark.filterwarnings("ignore:.*is repeated")
def test_keys_depend_on_the_run_and_not_on_how_it_is_written(tmp_path):
    original = keys(tmp_path, STUDY)
    for old, new in [
        ("main", "2026"),
        ("1e5", "7"),
        (", p1: 1e-4", ""),
        ("9,", "9.0,"),
        ("\n", " \r\n"),
        ("0.28,", ".28, 0.28,"),
    ]:
        assert keys(tmp_path, STUDY.replace(old, new)) == original
    assert (
        keys(tmp_path, "# é\n" + STUDY, encoding="utf-16")
        == keys(tmp_path, "# é\n" + STUDY, encoding="cp1252")
        == original
    )
    assert not set(keys(tmp_path, STUDY.replace("seed: 3", "seed: 4"))) & set(original)


def test_the_paper_block_replaces_keys_and_is_noted(tmp_path):
    text = STUDY + "    paper: {max_steps_per_n: 5}\n"
    assert {run.max_steps for run in runs(tmp_path, text, "paper")} == {500, 1000}
    assert "max_steps is 100000; at paper scale not set" in plan(tmp_path, text).experiments[0].notes[0]


def test_files_are_found_beside_the_study_and_keyed_by_their_clauses(tmp_path):
    for name, seed in (("a.cnf", 1), ("sub/b [1].cnf.gz", 2)):
        ksatlab.write(mixed(seed), tmp_path / "in" / name)
    text = STUDY.replace("{k: 4, n: [1e2, 200], alpha: 9, count: 2}", "{files: 'in/**/*.cnf*'}")
    before = runs(tmp_path, text)
    assert {run.instance.name for run in before} == {"a.cnf", "sub/b [1].cnf.gz"}
    with (tmp_path / "in" / "a.cnf").open("a") as file:
        file.write("c a new comment\n")
    assert keys(tmp_path, text) == [run.key for run in before]


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_plan_and_their_plans_can_be_stored(tmp_path, name):
    planned = plan_study(name, "laptop" if name == "default" else "paper")
    assert planned.run_count() > 0
    assert Plan.from_content(json.loads(planned.to_json())) == planned


def test_durations_are_parsed():
    assert [to_seconds(text) for text in ("90s", "1h30m", 30, "4:00:00", "1-12", "2:30")] == [
        90,
        5400,
        1800,
        14400,
        129600,
        150,
    ]
