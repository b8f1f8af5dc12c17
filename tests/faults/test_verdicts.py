"""Verdicts that once claimed more than their runs showed, and the tables that state them."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ksatlab
from ksatlab.analysis import tuning
from ksatlab.analysis.analyses import tts
from ksatlab.analysis.estimators.statistics import mean, paired_difference
from ksatlab.analysis.ranking import ranking_table
from ksatlab.analysis.ranking_text import ranking_finding
from ksatlab.ranking import racing
from ksatlab.report.latex import latex_table
from ksatlab.study.planner import plan_study
from tests.analysis.frames import analysed, run
from tests.analysis.studies import ranked
from tests.analysis.timelines import on_file, timed_runs
from tests.support import ROOT, experiment, run_here, write_files, write_study
from tests.surfaces import race

# It burns CPU time as if it were reading, and then reports a search that was very quick.
SLOW_READER = """
    #!/bin/sh
    i=0; while [ $i -lt 20000 ]; do i=$((i + 1)); done
    echo "c search took 0.000002"; echo "s UNSATISFIABLE"
"""
TOUCHY = """
    import numpy as np
    from ksatlab.plugins import python_solver

    @python_solver(gain=1.0)
    def touchy(formula, seed, gain):
        if gain > 1:
            raise FloatingPointError("diverged")
        yield 1, np.random.default_rng(seed).random(formula.n) < 0.5
"""


def results_of(folder, plugins=None, *, draw=False, **main):
    top = {"plugins": plugins} if plugins else {}
    run_here(write_study(folder, {"main": main}, **top), folder / "out", draw=draw)
    return ksatlab.load(folder / "out")


def winners(table, key="alpha"):
    return table[table["is_winner"]].set_index(key)["setting"].to_dict()


def test_each_density_is_ranked_by_itself_and_the_hardest_leads(tmp_path):
    solvers = [{"name": "walksat", "noise": 0.5}, "probsat"]
    instances = {"k": 4, "n": 1000, "alpha": [3, 4, 5, 6, 8.4], "count": 20}
    results = results_of(tmp_path, instances=instances, solvers=solvers, analyses=["comparison"])
    assert winners(results.table("main", "ranking")) == {
        3: "walksat",
        4: "walksat",
        5: "walksat",
        6: "walksat",
        8.4: "probsat",
    }
    assert results.finding("main").startswith("probsat does best at K = 4, N = 1,000, α = 8.4.")
    assert results.table("main", "par2").set_index("setting")["is_unbeaten"][
        ["walksat", "probsat"]
    ].tolist() == [False, True]
    pairs = results.table("main", "paired-differences")
    assert set(pairs["first"]) == {"probsat"} and pairs["verdict"].tolist() == ["second wins"] * 4 + [
        "first wins"
    ]


def timed(gap, first=None, second=None, count=40, spread=0.002):
    """Rank two settings whose times differ by that factor on every instance."""
    draw, columns = np.random.default_rng(1), {"a": first or {}, "b": second or {}}
    times = {name: 0.1 * factor * draw.lognormal(0, spread, count) for name, factor in (("a", 1), ("b", gap))}
    shared = {"max_seconds": 1000, "job": "one", "cpu": "model"}
    return ranked(
        [
            run(i, 5, solver=name, cpu_seconds=each) | shared | columns[name]
            for name in times
            for i, each in enumerate(times[name])
        ]
    )


@pytest.mark.parametrize(
    ("gap", "second", "doubt"),
    [
        (1.04, {}, "timing noise"),
        (1.15, {}, None),
        (1.3, {"job": "another"}, "timing noise"),
        (2, {"job": "another"}, None),
        (5, {"cpu": "another"}, "mixed CPU models"),
        (5, {"cpu": "model; another"}, "mixed CPU models"),
        (5, {"algorithm": "external"}, "reading the formula"),
        (0.5, {"algorithm": "external"}, None),
    ],
)
def test_no_winner_rests_on_a_gap_that_the_clocks_can_make(gap, second, doubt):
    table = timed(gap, second=second)
    assert table["doubt"].fillna("").tolist() == ["", doubt or ""] and table["is_winner"].tolist() == [
        not doubt,
        False,
    ]
    assert (
        (table["cost_ratio_low"][1] <= 1)
        == bool(doubt)
        == ("cannot be told apart" in ranking_finding(table).sentence)
    )


def test_a_program_loses_where_its_reading_cannot_explain_the_gap_and_programs_are_charged_alike():
    assert timed(100, second={"algorithm": "external"}, spread=1)["is_winner"][0]
    assert timed(1.5, {"algorithm": "external"}, {"algorithm": "external"})["is_winner"][0]


@pytest.mark.parametrize(("lead", "has_winner"), [(1.03, False), (2, True)])
def test_no_winner_in_energy_rests_on_timing_noise(monkeypatch, lead, has_winner):
    moments = np.arange(1, 1001) / 100
    courses = {
        name: dict(zip(moments, np.round(1e6 / (speed * moments)), strict=True))
        for name, speed in (("a", lead), ("b", 1))
    }
    rows = [
        on_file(i, name, course[10], course, stop_code="max_seconds")
        for name, course in courses.items()
        for i in range(20)
    ]
    runs = timed_runs(rows)
    runs.planned["earlier_energy"] = runs._earlier_energies(runs.planned)
    assert ranking_table(runs)["is_winner"].any() == has_winner


def test_a_program_is_ranked_on_its_search_seconds(tmp_path):
    write_files(tmp_path, {"reader": SLOW_READER})
    program = {"name": "external", "label": "mine", "command": ["./reader", "{file}"]}
    main = {
        "instances": {"k": 3, "n": 70, "alpha": 6, "count": 8},
        "max_seconds": 5,
        "analyses": ["comparison"],
    }
    reporting = program | {"extract": {"search_seconds": r"search took (\S+)"}}
    results = results_of(tmp_path, solvers=[reporting, "complete"], **main)
    ranking, summary = results.table("main", "ranking"), results.table("main", "summary")
    assert (
        ranking["setting"][0] == "mine" and ranking["cost"][0] == summary["median_search_seconds"][0] == 2e-6
    )
    assert (
        summary["median_cpu_seconds"][0] > 1e-3
        and results.table("main", "par2").set_index("setting")["par2"]["mine"] < 3e-6
    )
    assert "search_seconds" not in results.finding("main")
    assert "search_seconds" in results_of(tmp_path, solvers=[program, "complete"], **main).finding("main")


@pytest.mark.parametrize("ones", [1, 2, 4, 10])
def test_the_interval_of_a_few_counts_is_finite_and_near_poissons(ones):
    counts = np.array([1.0] * ones + [0] * (40 - ones))
    poisson = stats.gamma.ppf(0.975, ones + 1) / 40
    assert mean(counts, range(40)).high == pytest.approx(poisson, rel=0.12)
    assert 0.8 * poisson < paired_difference(counts).high < 1.5 * poisson


@pytest.mark.parametrize(("cutoff", "has_mean"), [(50, False), (3000, True)])
def test_a_mean_depth_says_which_runs_it_leaves_out(tmp_path, cutoff, has_mean):
    instances = {"k": 3, "n": 1000, "alpha": 4.1, "count": 20}
    results = results_of(
        tmp_path, instances=instances, solvers=["walksat"], max_steps_per_n=cutoff, analyses=["whiteness"]
    )
    text, (row,) = results.finding("main"), results.table("main", "whiteness").to_dict("records")
    assert (f"{row['mean_awd_of_white']:.3g} [" in text) == has_mean == (row["solved"] > 10)
    assert f"Of {row['solved']} solutions in 20 runs" in text


@pytest.mark.parametrize("analysis", ["tts", "scaling"])
def test_a_fit_names_the_sizes_that_it_leaves_out(tmp_path, analysis):
    for n, alpha in ((20, 4.55), (50, 4.36), (100, 4.3), (150, 4.3)):
        for seed in range(3):
            ksatlab.write(
                ksatlab.generate(3, n, alpha, seed, ensemble="planted"), tmp_path / f"cnf/{n}-{seed}.cnf"
            )
    main = {"solvers": ["walksat"], "repeats": 10, "analyses": [analysis]}
    assert "No fit includes N = 20 and 50," in results_of(
        tmp_path, instances={"files": "cnf/*"}, **main
    ).finding("main")
    pooled = results_of(tmp_path, instances={"files": "cnf/*", "alpha": 4.3}, **main)
    assert pooled.table("main", "tts-growth" if analysis == "tts" else "exponent")["sizes_used"][0] == 4
    assert "No fit" not in pooled.finding("main")


def test_the_overlap_example_keeps_solvers_apart(tmp_path):
    shutil.copy(ROOT / "docs/examples/my_measures.py", tmp_path)
    solvers = ["walksat", {"name": "fms", "eta": [0.2, 0.4]}]
    main = experiment(
        instances={"k": 3, "n": 60, "alpha": 3, "count": 2}, solvers=solvers, repeats=2, analyses=["overlaps"]
    )
    results = results_of(tmp_path, ["my_measures.py"], draw=True, **main)
    means = results.table("main", "overlaps").groupby(["solver", "params"])["overlap"].mean()
    assert re.findall(r"(-?\d\.\d\d) for ", results.finding("main")) == [f"{each:.2f}" for each in means]


def test_tuning_returns_a_default_that_is_best_and_leaves_one_that_is_not():
    ranges = (racing.Range("x", 2, 6),)

    def chosen(default):
        return [
            race(ranges, 240, seed, lambda x: np.exp((x - 3.7) ** 2 / 2), default=default)[0]
            for seed in range(20)
        ]

    assert chosen((3.7,)).count((3.7,)) >= 18 and chosen((6,)).count((6,)) <= 2


def test_a_tuned_baseline_is_no_worse_than_its_published_value(tmp_path):
    solvers = [
        {"name": "probsat", "label": "tuned", "cb": {"tune": [2, 6]}},
        {"name": "probsat", "label": "published"},
    ]
    instances = {"k": 5, "n": 120, "alpha": 18.5, "count": 20}
    results = results_of(
        tmp_path, instances=instances, solvers=solvers, tuning={"runs": 240}, max_steps=300_000
    )
    (row,) = results.table("main", "tuning").query("chosen").to_dict("records")
    assert (
        row["is_default"]
        and row["cb"] == 3.7
        and row["runs"] >= 24
        and "wider" not in results.finding("main")
    )


def test_a_default_of_null_is_a_finalist_too(tmp_path):
    main = experiment(
        solvers=[{"name": "walksat", "restart": {"tune": [2, 30]}}], tuning={"runs": 80}, max_steps=5000
    )
    results = results_of(tmp_path, draw=True, **main)
    assert results.runs["restart"].isna().all() and "walksat at restart = null" in results.finding("main")


def test_tuning_reports_a_tie(tmp_path):
    program = {
        "name": "external",
        "command": ["sh", "-c", "echo s UNKNOWN", "{every}", "{file}"],
        "every": {"tune": [1, 1000]},
    }
    results = results_of(tmp_path, **experiment(solvers=[program], tuning={"runs": 40}))
    assert set(results.table("main", "tuning")["score"]) == {1}
    assert "No training run finished" in results.finding("main") and "Tuning put" not in results.finding(
        "main"
    )


def test_tuning_counts_the_failed_training_runs(tmp_path):
    write_files(tmp_path, {"touchy.py": TOUCHY})
    main = experiment(solvers=[{"name": "touchy", "gain": {"tune": [0.1, 2]}}], tuning={"runs": 80})
    results = results_of(tmp_path, ["touchy.py"], **main)
    table = results.table("main", "tuning")
    assert (
        table["failed"].tolist() == table["runs"].where(table["gain"] > 1, 0).tolist()
        and table["failed"].any()
    )
    assert re.search(
        rf"{table['failed'].sum()} training runs of touchy failed.*diverged", results.finding("main")
    )


def test_ratios_scatter_plots_and_latex_are_against_the_baseline(tmp_path):
    solvers = [
        {"name": "novelty_plus", "label": "my_50% & {co}", "noise": 0.2},
        {"name": "probsat", "label": "old", "cb": 1.3},
        "walksat",
    ]
    main = {
        "instances": {"k": 3, "n": 200, "alpha": 3.9, "count": 30},
        "solvers": solvers,
        "max_steps": 20_000,
    }
    results = results_of(tmp_path, draw=True, baseline="probsat", analyses=["comparison"], **main)
    ranking, costs = (
        results.table("main", "ranking").set_index("setting"),
        results.table("main", "paired-costs"),
    )
    assert set(ranking["against"]) == set(costs["first"]) == {"old"} and ranking["cost_ratio"]["old"] == 1
    steps = results.runs.query("status == 'solved'").pivot(index="instance", columns="solver", values="steps")
    both = costs.query("second == 'walksat' and both_finished").set_index("instance")
    assert both["second_cost"].tolist() == steps["walksat"][both.index].tolist()
    assert ranking["cost_ratio_high"]["walksat"] < 1 and ranking["wins"]["walksat"] > 20
    rows = [
        line.split(" & ")
        for line in (tmp_path / "out/main/tables/ranking.tex").read_text().splitlines()
        if " & " in line
    ]
    assert [row[0] for row in rows] == ["setting", "walksat", "old", r"my\_50\% \& \{co\}"]
    assert [row[1] for row in rows[1:]] == [f"{solved} of 30" for solved in ranking["solved"]]
    # Another baseline is only another view of the same runs.
    assert run_here(write_study(tmp_path, {"main": main | {"baseline": "walksat"}}), tmp_path / "out") == []


@pytest.mark.parametrize(
    ("baseline", "message"), [("fmss", "did you mean 'fms'"), ("fms", "several settings")]
)
def test_a_baseline_must_be_one_setting(tmp_path, baseline, message):
    main = experiment(solvers=[{"name": "fms", "eta": [0.2, 0.3]}, "walksat"], baseline=baseline)
    with pytest.raises(ksatlab.InputError, match=rf"line \d+: .*baseline.*{message}"):
        plan_study(str(write_study(tmp_path, {"main": main})))


def test_a_budget_that_reading_uses_up_bounds_no_search_time():
    shared = {"max_seconds": 0.15, "algorithm": "external"}
    rows = [run(i, 5, solver="quick", cpu_seconds=0.021, search_seconds=0.02, **shared) for i in range(20)]
    rows += [run(0, 5, solver="slow", cpu_seconds=0.145, search_seconds=0.005, **shared)]
    rows += [
        run(i, 5, 1, solver="slow", cpu_seconds=0.15, stop_code="max_seconds", **shared) for i in range(1, 20)
    ]
    table = ranked(rows).set_index("setting")
    assert (
        table["cost"]["slow"] == pytest.approx(0.01)
        and table["cost_is_bound"]["slow"]
        and table["is_unbeaten"].all()
    )


def test_a_censored_ratio_is_a_bound_whose_interval_has_no_made_up_end():
    steps = {"a": [[10, 10]] * 12, "b": [[30, 5000]] * 12}
    rows = [
        run(i, each, 1000, solver=name, repeat=r)
        for name in steps
        for i, own in enumerate(steps[name])
        for r, each in enumerate(own)
    ]
    other = ranked(rows).iloc[1]
    assert other["cost_ratio_is_bound"] and other["cost_ratio_high"] == np.inf
    assert other["cost_ratio"] == pytest.approx(np.sqrt(3 * 100))


def test_a_solver_that_stops_finishing_is_not_said_to_be_level():
    solved = {20: 5, 40: 5, 80: 0}
    rows = [
        run(i, n * (r + 1) if i < solved[n] else np.inf, 10**4, n=n, repeat=r)
        for n in solved
        for i in range(7)
        for r in range(10)
    ]
    assert "too few runs finish" in tts.finding(analysed(tts, rows)).sentence


@pytest.mark.parametrize(
    ("ends", "notes"), [([0.8, 1], ["exclude the default", "wider range"]), ([0, 0.5], [])]
)
def test_tuning_advises_only_ranges_that_can_be_had(tmp_path, ends, notes):
    main = experiment(solvers=[{"name": "fms", "eta": {"tune": ends}}])
    plan = plan_study(str(write_study(tmp_path, {"main": main}))).experiment("main")
    at_edge = replace(plan.races[0], chosen=(ends[0] + 0.001,))
    text = " ".join(tuning.caveats(replace(plan, races=(at_edge,))))
    assert [note for note in ("exclude the default", "wider range") if note in text] == notes


def test_the_latex_table_has_every_setting():
    rows = [run(i, each, solver=f"η{each}") for each in range(10, 130, 10) for i in range(20)]
    text = latex_table(ranking_finding(ranked(rows)))
    assert re.findall(r"^\$\\eta\$(\d+) &", text, re.MULTILINE) == [str(each) for each in range(10, 130, 10)]
