from tests.runner.test_screening import RARE, first_satisfiable
from tests.sandbox import sandbox
from tests.support import experiment, exported, write_study


def test_verdicts_are_computed_by_slurm_jobs(tmp_path):
    write_study(tmp_path, {"main": experiment(instances=RARE)}, cluster={"ranks": 2})
    with sandbox(tmp_path) as slurm:
        said = slurm.ksatlab("run", "study.yaml", "--profile", "slurm")
        jobs = slurm.call("squeue", "-h", "-t", "all", "-o", "%k")
    assert jobs.count("rule_solve") == said.count("Looking for satisfiable") + 1 > 1
    assert [row["instance"] for row in exported(tmp_path / "results")] == first_satisfiable(tmp_path, 5)
