"""How often the ranking names a wrong winner, and how well tuning does, where the truth is known."""

import subprocess
import sys

import numpy as np
import pytest

import ksatlab
from ksatlab.analysis.ranking_text import ranking_finding
from ksatlab.ranking.pairwise import Pairwise
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoreIndex
from tests.analysis.frames import run
from tests.analysis.studies import KINDS, draw_study, ranked
from tests.support import experiment, run_here, write_study
from tests.surfaces import RANGES, race, valley
from verification.test_coverage import assert_mostly

pytestmark = pytest.mark.long


@pytest.mark.parametrize("is_even", [False, True], ids=["known order", "identical"])
def test_a_wrong_winner_is_rare(is_even):
    draw, wrong, named, separated = np.random.default_rng(1), [], [], []
    for kind in KINDS * 50:
        rows, best = draw_study(draw, kind, is_even)
        table = ranked(rows)
        winners = set(table["setting"][table["is_winner"]])
        wrong.append(not winners <= set(best))
        named.append(bool(winners))
        separated.append(not table["is_unbeaten"].all())
    print(
        f"of {len(wrong)} studies, {sum(named)} name a winner, {sum(wrong)} a wrong one, and {sum(separated)} separate"
    )
    assert np.mean(wrong) <= 0.05
    assert np.mean(separated) <= 0.05 if is_even else np.mean(named) > 0.1


@pytest.mark.parametrize("gap", [1, 3], ids=["identical", "opposite"])
def test_a_wrong_winner_is_rare_where_densities_disagree(gap):
    """At four easy densities a is that many times as fast as b, and at the hardest that many times as slow."""
    draw, wrong, leads = np.random.default_rng(1), [], []
    for _ in range(400):
        rows, best = [], {}
        for alpha, scale, slower in ((1, 1, "b"), (2, 3, "b"), (3, 10, "b"), (3.5, 30, "b"), (4, 1000, "a")):
            hardness, best[alpha] = (
                100 * scale * draw.lognormal(size=30),
                {"a", "b"} - {slower} if gap > 1 else set(),
            )
            for name in "ab":
                steps = hardness * draw.exponential(gap if name == slower else 1, 30)
                rows += [run(i, each, solver=name, alpha=alpha) for i, each in enumerate(steps)]
        table = ranked(rows)
        wrong.append(
            any(row.setting not in best[row.alpha] for row in table[table["is_winner"]].itertuples())
        )
        leads.append(ranking_finding(table).sentence.startswith("b does best at K = 3, N = 100, α = 4."))
    print(
        f"of {len(wrong)} studies, {sum(wrong)} name a wrong winner, and {sum(leads)} lead with b at the hardest"
    )
    assert np.mean(wrong) <= 0.05 and (gap == 1 or np.mean(leads) > 0.7)


def test_following_the_advice_with_a_fresh_seed_keeps_the_error_rate():
    draw, wrong = np.random.default_rng(2), []

    def look(count):
        costs = np.log(draw.exponential(size=(count, 2)))
        return Pairwise(
            lambda first: costs - costs[:, [first]], np.ones(costs.shape, bool), np.arange(count), 0.05
        )

    while len(wrong) < 2000:
        if (first := look(20)).winner is None and (needed := first.units_to_separate(0, 1)) < 2000:
            wrong.append(look(int(np.ceil(needed))).winner is not None)
    assert_mostly(np.logical_not(wrong), "no false winner in the second study")


@pytest.mark.parametrize("is_added_later", [False, True], ids=["one job", "added later"])
def test_copies_of_one_solver_get_no_winner_on_a_busy_machine(tmp_path, is_added_later):
    """The timings are real. A copy that is added later meets the busy machine, and the first an idle one."""
    copies = [
        {"name": "walksat", "label": name, "noise": noise} for name, noise in (("a", 0.57), ("b", 0.5700001))
    ]

    def study(solvers):
        blocks = [
            {"k": 3, "n": 50_000, "alpha": 2 + i / 100, "count": 60, "store_clauses": False}
            for i in range(40)
        ]
        return write_study(
            tmp_path,
            {
                f"e{i}": experiment(
                    instances=each, solvers=solvers, max_steps=None, max_seconds=1, analyses=["comparison"]
                )
                for i, each in enumerate(blocks)
            },
        )

    if is_added_later:
        run_here(study(copies[:1]), tmp_path / "out")
    churn = (
        "import numpy as np\na = np.arange(1 << 24)\nwhile True: a = a[np.random.randint(0, len(a), len(a))]"
    )
    busy = [subprocess.Popen([sys.executable, "-c", churn]) for _ in range(3)]
    try:
        run_here(study(copies), tmp_path / "out")
    finally:
        for process in busy:
            process.kill()
            process.wait()
    results = ksatlab.load(tmp_path / "out")
    tables = [results.table(name, "ranking") for name in results.experiments]
    named, doubted = np.sum(
        [[each["is_winner"].any(), each["doubt"].notna().any()] for each in tables], axis=0
    )
    widest = max(table["cost_ratio"].max() for table in tables)
    print(
        f"of {len(tables)}, {named} name a winner, and {doubted} more by bare times; gaps up to {widest:.3f}"
    )
    assert named <= 0.05 * len(tables)


def test_a_gap_of_two_on_thirty_instances_is_found_and_its_interval_covers():
    draw, found, covered = np.random.default_rng(1), [], []
    for _ in range(300):
        steps = 1e6 * draw.lognormal(size=30) * draw.exponential([[1], [2]], (2, 30))
        table = ranked(
            [run(i, s, solver=name) for name, row in zip("ab", steps, strict=True) for i, s in enumerate(row)]
        )
        found.append(table.set_index("setting")["is_winner"]["a"])
        other = table.iloc[1]
        covered.append(
            other["cost_ratio_low"] <= (2 if other["setting"] == "b" else 0.5) <= other["cost_ratio_high"]
        )
    assert_mostly(found, "found", rate=0.55)
    assert_mostly(covered)


@pytest.mark.parametrize("steepness", [5, 25, 150])
def test_two_thousand_runs_come_near_the_minimum_of_a_surface(steepness):
    def cost(a, b):
        return valley(a, b, steepness)

    costs = np.array([cost(*race(RANGES, 2000, seed, cost)[0]) for seed in range(30)])
    print(
        f"within 25% for {(costs < 1.25).sum()} of {len(costs)} seeds; the median excess is {np.median(costs) - 1:.0%}"
    )
    assert (costs < 1.25).mean() >= 0.9


def test_tuned_fms_beats_its_published_noise_at_a_fraction_of_the_cost(tmp_path):
    solvers = [{"name": "fms", "label": "tuned", "eta": {"tune": [0.05, 0.6]}}, {"name": "fms", "eta": 0.36}]
    instances = {"k": 3, "n": 4000, "alpha": 4.12, "count": 200, "store_clauses": False}
    main = experiment(
        instances=instances, solvers=solvers, max_steps=None, max_steps_per_n=1500, analyses=["comparison"]
    )
    run_here(write_study(tmp_path, {"main": main}), tmp_path / "out")
    results = ksatlab.load(tmp_path / "out")
    print(results.finding("main"))
    (tuning,) = (plan := ResultsFolder(tmp_path / "out").read_plan()).races
    index, seconds = StoreIndex(ResultsFolder(tmp_path / "out")), {}
    for each in plan.training:
        for planned, entry in zip(runs := each.runs(), index.answers(runs), strict=True):
            seconds.setdefault(planned.entry.setting.params["eta"], []).append(
                index.extents.cpu_seconds[entry]
            )
    slots = sum(each.slots for each in tuning.rounds)
    spent, exhaustive = sum(map(sum, seconds.values())), slots * sum(map(np.mean, seconds.values()))
    print(
        f"{spent:.0f} s of training, where every candidate on every instance would take about {exhaustive:.0f} s"
    )
    assert (
        results.table("main", "ranking").set_index("setting")["is_winner"]["tuned"] and spent < exhaustive / 4
    )
