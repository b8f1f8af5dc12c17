"""The ranking that `comparison`, `sweep` and `best_energy` share, on data whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from ksatlab.analysis.analyses import best_energy, comparison, sweep
from ksatlab.analysis.ranking_text import ranking_finding, sentences
from ksatlab.ranking.pairwise import signed_rank
from tests.analysis.frames import analysed, run
from tests.analysis.studies import KINDS, draw_study, ranked


@pytest.mark.parametrize("count", [6, 13, 50, 200])
def test_the_signed_rank_test_equals_scipys(count):
    margins = np.random.default_rng(count).normal(1, size=count)
    z, p = signed_rank(margins)
    expected = stats.wilcoxon(margins, alternative="greater", correction=True).pvalue
    assert z > 1 and p == pytest.approx(expected, rel=0.05 if count > 50 else 1e-9)
    assert signed_rank(-margins) == (-z, p)


def test_with_ties_it_equals_the_sign_test():
    assert signed_rank(np.array([1.0] * 9 + [-1, 0]))[1] == pytest.approx(
        stats.binomtest(9, 10, alternative="greater").pvalue
    )


@pytest.mark.parametrize("kind", KINDS)
def test_renaming_and_reordering_change_no_conclusion(kind):
    rows, _ = draw_study(np.random.default_rng(3), kind, is_even=False)
    renamed = [
        row | {"solver": row["solver"].replace("s", "t").translate(str.maketrans("0123", "9876"))}
        for row in rows
    ]
    renamed.sort(key=lambda row: (row["solver"], row["params"][::-1]))
    before, after = ranked(rows), ranked(renamed)
    after["setting"] = [
        name if " " in name else name.translate(str.maketrans("9876", "0123")) for name in after["setting"]
    ]
    columns = ["setting", "objective", "is_unbeaten", "is_winner", "finished", "feasible"]
    assert (
        before[columns].to_numpy().tolist()
        == after[columns].replace("^t(?!ime)", "s", regex=True).to_numpy().tolist()
    )


def two(first, second, cutoff=1000):
    steps = {"a": first, "b": second}
    return [run(i, each, cutoff, solver=name) for name in steps for i, each in enumerate(steps[name])]


def test_a_finding_is_a_sentence_and_a_table_with_its_numbers():
    found = ranking_finding(ranked(two(range(10, 130, 10), [*range(30, 330, 30), 5000, 5000])))
    assert found.sentence == "a does best at K = 3, N = 100, α = 4."
    assert found.table == (
        ("setting", "solved", "median steps", "ratio to a", "rank"),
        ("a", "12 of 12", "65 [30, 100]", "1", "best"),
        ("b", "10 of 12", "195 [90, 300]", "3 [3, 3]", "beaten"),
    )


def test_the_advice_says_how_many_instances_it_takes():
    assert "about 6 instances with a fresh seed" in sentences(ranked(two([1, 2, 3], [5, 6, 7])))[0]
    assert "are even" in sentences(ranked(two(range(1, 21), range(1, 21))))[0]
    table = ranked(two([10, 30, 10] * 4, [30, 10, 30] * 4))
    # Its z is 4 / √12, and 80% power at the level 2.5% takes a z of 2.8.
    assert table["needed"][1] == pytest.approx(12 * (2.8 * 12**0.5 / 4) ** 2, rel=0.01)


def test_the_three_analyses_give_one_table():
    rows, _ = draw_study(np.random.default_rng(1), "grid", is_even=False)
    rows = [row | {"best_energy": int(row["status"] != "solved")} for row in rows]
    first, *others = (analysed(module, rows)["ranking"] for module in (comparison, sweep, best_energy))
    assert len(first) == 6 and all(first.equals(other) for other in others)


@pytest.mark.parametrize(("seconds", "has_winner"), [(2e-4, False), (0.2, True)])
def test_a_small_gap_between_very_short_times_decides_nothing(seconds, has_winner):
    times = {"a": seconds, "b": 1.5 * seconds}
    rows = [
        run(i, 5, solver=name, step_kind=name, cpu_seconds=times[name]) for name in times for i in range(30)
    ]
    assert ranked(rows)["is_winner"].any() == has_winner


def test_a_winner_does_not_narrow_the_interval_of_the_median_ratio():
    table = ranked(two([100] * 24, [*range(300, 440, 10), *range(81, 91)]))
    # Of 24 ratios, the seventh from each end limits the median. The lowest ten are 0.81 to 0.9.
    assert table["is_winner"][0] and table["cost_ratio_low"][1] == pytest.approx(0.87)
    assert "interval includes 1" in ranking_finding(table).text


@pytest.mark.parametrize(
    ("steps", "ranks"),
    [
        ([10, 20, 30], ["best", "beaten", "beaten"]),
        ([10, 10, 30, 40], ["unbeaten", "unbeaten", "beaten", "beaten"]),
        (range(10, 130, 10), ["best", *["beaten"] * 7, ""]),
    ],
)
def test_a_finding_says_what_became_of_the_leading_settings(steps, ranks):
    rows = [run(i, each, 1000, solver=f"s{number}") for number, each in enumerate(steps) for i in range(20)]
    assert [row[-1] for row in ranking_finding(ranked(rows)).table[1:]] == ranks
