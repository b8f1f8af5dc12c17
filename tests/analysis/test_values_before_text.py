"""Sentences, legends and caveats follow from values, whatever the labels say."""

import json

import numpy as np
import pytest

from ksatlab.analysis.analyses import best_energy, comparison, phase_transition, sweep, threshold, tts
from ksatlab.analysis.setting_names import SettingNames
from ksatlab.analysis.summary import default_finding, summarise
from tests.analysis.frames import analysed, run, runs_of
from tests.analysis.timelines import on_file, report


def test_a_label_that_looks_like_a_parameter_is_not_taken_for_one():
    rows = [
        run(i, steps + i, solver="s eta=0.1", params=json.dumps({"eta": eta}))
        for eta, steps in ((0.1, 900), (0.2, 10), (0.3, 900))
        for i in range(20)
    ]
    text = sweep.finding(analysed(sweep, rows)).text
    assert "s eta=0.1 is best with eta = 0.2" in text and "edge" not in text


def test_a_text_value_may_hold_spaces_and_the_names_of_parameters():
    settings = [{"note": note, "eta": 1} for note in ("a eta=2", "a a")]
    rows = [run(0, 1, params=json.dumps(each), alpha=alpha) for each in settings for alpha in (3, 4)]
    assert SettingNames.of(runs_of(rows)).legends == ["s, note = a eta=2", "s, note = a a"]
    first, second = threshold.conclusions(analysed(threshold, rows))
    assert first.startswith("s note=a eta=2 eta=1, ") and second.startswith("s note=a a eta=1, ")


def test_cells_whose_names_round_alike_keep_their_own_scores():
    rows = [
        on_file(file, solver, cost, k=3, alpha=alpha)
        for file, alpha, costs in ((0, 4.2001, (1, 3)), (1, 4.2002, (3, 1)))
        for solver, cost in zip("ab", costs, strict=True)
    ]
    assert analysed(best_energy, rows)["best-energy"]["mean_score"].tolist() == [1, 0.5, 0.5, 1]


@pytest.mark.parametrize("analysis", [comparison, sweep, tts, phase_transition])
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_finding_says_whether_it_rests_on_seconds(analysis, is_timed):
    rows = []
    for eta, alpha, instance, repeat in np.ndindex(2, 3, 2, 10):
        cost = (1 + eta) * (100 if alpha == 1 else 10) + repeat
        row = run(instance, cost, solver="CPU seconds", params=json.dumps({"eta": eta, "time_limit": None}))
        row |= {
            "alpha": 3 + alpha,
            "instance_id": f"{alpha}-{instance}",
            "repeat": repeat,
            "cpu_seconds": cost,
        }
        row |= {"status": "unsat" if alpha == 2 else "solved"}
        rows.append(row | ({"steps": None, "step_kind": None} if is_timed else {}))
    assert analysis.finding(analysed(analysis, rows)).in_seconds == is_timed
    assert default_finding(summarise(runs_of(rows[:1]))).in_seconds == is_timed


def test_a_finding_on_several_families_names_their_own_best_as_the_reference_once():
    rows = [on_file(f"{family}0", solver, 5, family=family) for family in "xyz" for solver in "ab"]
    assert report(rows, "anytime")[1].count("The reference costs are the experiment's own best") == 1
