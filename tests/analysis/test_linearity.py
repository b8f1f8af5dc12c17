"""What a scaling finding says beside its verdict, on made-up runs whose exponent is known."""

import numpy as np
import pytest
from scipy import stats

from ksatlab.analysis.analyses import scaling
from ksatlab.analysis.interface import Reading
from tests.analysis.frames import analysed, run


def tables(exponent, count, **columns):
    quantiles = stats.norm.ppf((np.arange(count) + 0.5) / count)
    rows = [
        run(i, n**exponent * 100 * np.exp(spread * z), n=n, **columns)
        for n, spread in ((1000, 0.8), (3000, 0.6), (10_000, 0.5))
        for i, z in enumerate(quantiles)
    ]
    return analysed(scaling, rows)


@pytest.mark.parametrize("count", [11, 61, 1001])
@pytest.mark.parametrize("exponent", [0.6, 0.95, 1, 1.04, 1.11, 1.15, 1.5])
def test_the_verdict_never_contradicts_its_interval(exponent, count):
    found = tables(exponent, count)
    (row,) = found["exponent"].to_dict("records")
    includes_one = row["late_exponent_low"] <= 1 <= row["late_exponent_high"]
    assert (row["verdict"] == "not linear") != includes_one
    assert (row["verdict"] == "linear") == (includes_one and row["late_exponent_high"] < 1.25)
    assert ("consistent with linear time" in scaling.finding(found).text) == (row["verdict"] == "linear")
    assert row["verdict"] != "undecided" or "fresh seed" in row["advice"]


def test_an_end_just_above_one_is_not_rounded_to_it():
    (low,) = tables(1, 61)["exponent"]["late_exponent_low"]
    assert (
        "[1.002, " in scaling.finding(tables(1 + 1.002 - low, 61)).sentence
    )  # The interval moves with the exponent.


def test_an_interval_that_the_cutoff_leaves_open_gives_no_exponent():
    rows = [
        run(i, n * (100 + i if i < 7 else np.inf), 1000 * n, n=n) for n in (3000, 10_000) for i in range(11)
    ]
    text = scaling.finding(analysed(scaling, rows)).text
    assert "too few runs finished to give an exponent" in text and "∞" not in text and "raise it" in text


@pytest.mark.parametrize(
    ("law", "better"), [(lambda n: 2 ** (0.3 * n), "exponential"), (lambda n: n**4, "power law")]
)
def test_both_laws_are_fitted_and_the_better_is_named(law, better):
    rows = [run(i, law(n) * (0.9 + 0.01 * i), n=n) for n in (10, 20, 30, 40) for i in range(21)]
    found = analysed(scaling, rows)
    (row,) = found["exponent"].to_dict("records")
    assert row["better_fit"] == better and row["rate"] == pytest.approx(row["rate_base_2"] * np.log(2))
    assert (
        row["rate_base_2"] == pytest.approx(0.3)
        if better == "exponential"
        else row["exponent"] == pytest.approx(4)
    )
    assert ("e^(0.208 N) = 2^(0.3 N)" if better == "exponential" else "N^4") in scaling.finding(found).text


@pytest.mark.parametrize(
    ("k", "alpha", "side"),
    [
        (4, 9.3, "below clustering (9.38),"),
        (4, 9.45, "above clustering (9.38) and below condensation (9.547),"),
        (4, 9.6, "above clustering (9.38) and condensation (9.547),"),
        (4, 10, "above the threshold of satisfiability (9.931),"),
        (3, 3.86, "at clustering and condensation (3.86),"),
        (3, 4.2, "above clustering and condensation (3.86),"),
    ],
)
def test_the_finding_gives_the_side_of_the_transitions_and_the_exponent(k, alpha, side):
    text = scaling.finding(tables(1.5, 11, k=k, alpha=alpha)).text
    assert f"α = {alpha} is {side[:-1]}." in text and "1.5 [" in text


@pytest.mark.parametrize("columns", [{"k": 7}, {"is_uniform": False, "family": "planted"}])
def test_no_side_is_given_where_the_transitions_are_unknown(columns):
    text = scaling.finding(tables(1.5, 11, **columns)).text
    assert "clustering" not in text and "1.5 [" in text


def test_the_exponent_over_all_sizes_is_explained_and_the_medians_fold_away():
    verdict, medians = scaling.conclusions(tables(1.0, 11))
    assert "the largest decide" in verdict and not isinstance(verdict, Reading)
    assert "median steps/N" in medians and isinstance(medians, Reading)


def test_pending_runs_are_not_mistaken_for_failures_to_solve():
    rows = [run(i, n * (i + 1), n=n) for n in (100, 400) for i in range(6)]
    rows[1:6] = [row | {"status": "pending", "steps": 0} for row in rows[1:6]]
    found = analysed(scaling, rows)
    assert found["distribution"].groupby("n")["finished_share_is_bound"].all().tolist() == [True, False]
    assert "so far" in next(scaling.charts(found)).y_label and np.isnan(
        found["exponent"]["spread_at_smallest"][0]
    )
    text = " ".join(scaling.conclusions(found))
    assert "censored" not in text and "unknown at N = 100" in text


def test_above_the_threshold_a_higher_cutoff_is_not_advised():
    rows = [run(i, 1e9, 1000 * n, n=n, alpha=5.0) for n in (100, 400) for i in range(6)]
    text = scaling.finding(analysed(scaling, rows)).text
    assert "hardly any instance has a solution" in text and "cutoff" not in text


def lognormal(sizes, cutoff):
    """Return the tables of 201 runs a size, given the median steps/N and the σ of their logarithm at each."""
    scores = stats.norm.ppf((np.arange(201) + 0.5) / 201)
    return analysed(
        scaling,
        [
            run(i, n * median * np.exp(sigma * score), n * cutoff, n=n)
            for n, (median, sigma) in sizes.items()
            for i, score in enumerate(scores)
        ],
    )


def test_the_narrowing_is_measured_from_the_smallest_size_with_a_median():
    found = lognormal({100: (900, 0.01), 1000: (150, 1), 10_000: (100, 0.2)}, 200)
    (row,) = found["exponent"].to_dict("records")
    assert row["spread_at_smallest"] == pytest.approx(200 / (150 * np.exp(stats.norm.ppf(0.25))), rel=0.01)
    assert row["spread_at_smallest_is_bound"] and row["spread_at_largest"] == pytest.approx(1.31, abs=0.005)
    assert "leave out N = 100," in scaling.finding(found).text
