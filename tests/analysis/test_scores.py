"""The score of the MaxSAT Evaluation, on made-up runs whose scores are known."""

import json

import numpy as np
import pytest

from ksatlab.ranking.margins import Outcomes
from ksatlab.ranking.racing import Range, Round, scores
from tests.analysis.timelines import HARD_WEIGHT, on_file, report


def curve(tables, setting, column="score"):
    return tables["anytime"].query("setting == @setting").set_index("seconds")[column]


def test_the_score_follows_the_feasible_improvements():
    rows = [
        on_file("a", "s", 9, {0.01: HARD_WEIGHT + 5, 0.05: HARD_WEIGHT, 0.1: 99, 2: 9}),
        on_file("b", "s", 1999, {1: 1999}),
        on_file("a", "t", HARD_WEIGHT, {0.01: HARD_WEIGHT}),
        on_file("b", "t", None, {0.01: 0}, status="failed"),
    ]
    tables, text = report(rows, "anytime", {"b": 999})
    assert curve(tables, "s")[[0.08, 0.1, 1, 1.5, 2, 10]].tolist() == pytest.approx(
        [0, 0.05, 0.3, 0.3, 0.75, 0.75]
    )
    assert curve(tables, "s", "feasible")[[0.08, 0.1, 1]].tolist() == [0, 1, 2]
    assert not curve(tables, "t").any() and not tables["anytime"]["score_is_bound"].any()
    costs = tables["anytime-costs"].query("setting == 's' and instance == 'a'").set_index("seconds")["cost"]
    assert np.isnan(costs[0.08]) and costs[[0.1, 10]].tolist() == [99, 9]
    assert " 0.75 [" in text and "own best on 1 instance that best_known lacks" in text
    assert "violated by t in 1 of 1 run.\n  spb and nuwls are made for" in text


def test_no_claim_counts_below_the_recounted_cost():
    tables, text = report([on_file("a", "s", 19, {1: 0})], "anytime", {"a": 9})
    assert curve(tables, "s")[[0.8, 1, 10]].tolist() == [0, 0.5, 0.5] and "are the best known ones." in text


def test_repeats_are_averaged_within_their_instance():
    rows = [on_file("a", "s", cost, {1: cost}, repeat=repeat) for repeat, cost in enumerate([1, 3, 7])]
    tables, text = report([*rows, on_file("b", "s", 5, {1: 5})], "anytime")
    assert curve(tables, "s")[10] == pytest.approx((1.75 / 3 + 1) / 2) and "own best" in text


def test_times_that_are_estimated_from_steps_are_pointed_out():
    rows = [
        on_file("a", "s", 1, {first: 3, 5: 1}, steps=99, cpu_seconds=10, times_estimated=first == 0.1)
        for first in (0.1, 0.11)
    ]
    tables, text = report(rows, "anytime")
    assert curve(tables, "s")[[0.1, 1, 5]].tolist() == [0.25, 0.5, 1] and "1 run of s were not timed" in text


def test_a_run_without_the_series_counts_from_its_end():
    rows = [on_file("a", "s", 5, cpu_seconds=3), on_file("b", "s", 5, {10.2: 5}, cpu_seconds=10.2)]
    tables, text = report(rows, "anytime")
    assert curve(tables, "s")[[2, 3, 10]].tolist() == [0, 0.5, 1]
    assert curve(tables, "s", "score_is_bound")[[2, 3, 10]].tolist() == [True, True, False]
    assert curve(tables, "s", "score_high")[2] == 1 and "2 runs of s were not recorded" in text


@pytest.mark.parametrize("analysis", ["anytime", "comparison", "best_energy"])
def test_a_new_best_cost_is_pointed_out_and_becomes_the_reference(analysis):
    costs = {("a", "s"): 3, ("a", "t"): 7, ("b", "s"): 0.1 + 0.7, ("b", "t"): 0.8}
    tables, text = report([on_file(*key, cost) for key, cost in costs.items()], analysis, {"a": 7, "b": 0.8})
    assert "1 run beats a best known cost" in text and "s reaches 3 on a (best known: 7)." in text
    assert tables["summary"]["mean_score"].tolist() == pytest.approx([1, 0.75])


def unlike_files(first, second):
    """The first setting is better by half on 11 small files, and worse by a hundredth on a huge one."""
    pairs = [(9, 19)] * 11 + [(1.01e9, 1e9)]
    return [
        on_file(file, solver, cost, params=json.dumps(params))
        for file, costs in enumerate(pairs)
        for (solver, params), cost in zip((first, second), costs, strict=True)
    ]


@pytest.mark.parametrize("analysis", ["anytime", "comparison", "best_energy", "sweep"])
def test_no_file_dominates_a_ranking(analysis):
    tables, text = report(unlike_files(("s", {"p": 1}), ("s", {"p": 2})), analysis)
    table = tables["anytime-ranking" if analysis == "anytime" else "ranking"]
    assert table["setting"].tolist() == ["s p=1", "s p=2"] and table["is_winner"].tolist() == [True, False]
    assert table["score"].tolist() == pytest.approx([(11 + 1 / 1.01) / 12, 6.5 / 12])
    assert table["cost"].is_monotonic_decreasing
    assert " 0.9992 [" in text and "mean best energy" not in text and "own best" in text


def test_one_solver_on_unlike_files_is_given_no_mean_energy():
    _, text = report([on_file("a", "s", 3), on_file("b", "s", 10**6)], "best_energy", {"a": 1, "b": 10**6})
    assert "the mean score is 0.75 " in text and "energy" not in text


def test_many_small_wins_do_not_beat_a_higher_mean_score():
    rows = [on_file(file, "steady", 1001) for file in range(40)]
    rows += [on_file(file, "risky", 1000 if file > 1 else HARD_WEIGHT) for file in range(40)]
    tables, text = report(rows, "comparison")
    assert (
        tables["ranking"]["setting"].tolist() == ["steady", "risky"]
        and not tables["ranking"]["is_winner"].any()
    )
    assert "risky does better more often, but not in the mean" in text


def test_timed_weighted_runs_of_one_ensemble_have_one_ranking_and_keep_their_energies():
    ensemble = {"is_random": True, "k": 3}
    rows = [
        on_file(i, solver, cost + i, **ensemble) for i in range(9) for solver, cost in (("s", 6), ("t", 16))
    ]
    tables, text = report(rows, "best_energy")
    assert (
        tables["ranking"]["score"].tolist() == report(rows, "anytime")[0]["anytime-ranking"]["score"].tolist()
    )
    assert (
        "s scores highest" in text
        and tables["ranking"]["cost"].tolist() == [10, 20]
        and "mean best energy" in text
    )


def test_no_file_dominates_a_race():
    energies, candidates = np.array([[10.0, 20]] * 3 + [[1.01e9, 1e9]]), ((0.2,), (0.8,))
    no, ones = np.zeros(energies.shape, bool), np.ones(energies.shape)
    outcomes = Outcomes(no, ones, ones, no, 0 * ones, energies)
    scored = scores([Range("p", 0, 1)], [Round(candidates, 0, 4)], [outcomes])
    assert scored[0.2,] < scored[0.8,]


@pytest.mark.parametrize("is_solved", [False, True])
def test_solvers_with_no_result_are_not_among_those_that_cannot_be_told_apart(is_solved):
    ending = {"status": "solved", "cpu_seconds": 1} if is_solved else {}
    rows = [on_file("a", solver, 0 if is_solved else 4, **ending) for solver in ("s", "t")]
    _, text = report([*rows, on_file("a", "mute", None)], "comparison")
    assert text.startswith("s and t cannot be told apart") and "mute gave no " in text
    _, text = report([rows[0], on_file("a", "mute", None)], "comparison")
    assert text.startswith("s leads, but the runs are too few to call it best") and "mute gave no " in text


def test_a_solver_is_not_advised_in_place_of_itself():
    rows = [on_file("a", solver, HARD_WEIGHT) for solver in ("spb", "nuwls")]
    assert "  nuwls is made for" in report(rows[:1], "anytime")[1]
    assert "The hard clauses may need a higher cutoff" in report(rows, "anytime")[1]
    refuted = [*rows, on_file("a", "complete", None, status="unsat")]
    text = report(refuted, "anytime")[1]
    assert "left violated" not in text and "No run satisfied" not in text


def test_the_files_that_score_zero_are_named():
    rows = [on_file(name, "s", 5) for name in "abc"] + [on_file("d", solver, HARD_WEIGHT) for solver in "st"]
    rows += [on_file("a", "t", 5), on_file("b", "t", None), on_file("c", "t", None, status="failed")]
    _, text = report(rows, "anytime")
    assert "t gave no assignment on b and c," in text and "s gave no" not in text
    assert "No run satisfied the hard clauses of d." in text


def test_a_programs_seconds_are_said_to_include_its_start():
    ours, program = on_file("a", "s", 5, {1: 5}), on_file("a", "t", 5, {1: 5}, algorithm="external")
    assert "The seconds of t include starting and reading" in report([ours, program], "anytime")[1]
    assert "The seconds of" not in report([program], "anytime")[1]
