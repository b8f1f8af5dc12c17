import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ksatlab.analysis.analyses import scaling, sweep, whiteness
from ksatlab.analysis.estimators.statistics import censored_median, finished_by, mean, share, sign_test_rank
from tests.analysis.frames import analysed, run


@given(st.lists(st.integers(1, 20), min_size=1, max_size=12), st.integers(1, 21))
def test_the_median_counts_unfinished_runs_as_longest(steps, cutoff):
    steps = np.array(steps)
    median = censored_median(np.minimum(steps, cutoff), steps <= cutoff, range(len(steps)))
    assert median.is_bound == (2 * (steps > cutoff).sum() >= len(steps))
    assert median.value <= np.median(steps) if median.is_bound else median.value == np.median(steps)


def test_the_median_under_unequal_cutoffs_is_the_kaplan_meier_median():
    generator = np.random.default_rng(1)
    true, cutoffs = generator.exponential(size=301), generator.exponential(2, size=301)
    seen, shares = finished_by(np.minimum(true, cutoffs), true <= cutoffs)
    assert (
        censored_median(np.minimum(true, cutoffs), true <= cutoffs, range(301)).value
        == seen[shares >= 0.5][0]
    )


@given(st.lists(st.tuples(st.integers(1, 6), st.booleans()), min_size=1, max_size=12))
def test_the_share_finished_matches_scipy(runs):
    steps, finished = map(np.array, zip(*runs, strict=True))
    expected = stats.ecdf(stats.CensoredData(uncensored=steps[finished], right=steps[~finished])).cdf
    np.testing.assert_allclose(finished_by(steps, finished), [expected.quantiles, expected.probabilities])


def test_intervals_cover_and_repeats_do_not_narrow_them():
    generator = np.random.default_rng(2)
    samples = generator.lognormal(size=(150, 41))
    medians = [censored_median(np.minimum(s, 3), s < 3, range(41)).columns("m") for s in samples]
    assert 0.93 <= np.mean([m["m_low"] <= 1 <= m["m_high"] for m in medians]) <= 0.995
    repeated = mean(np.repeat(samples[0], 10), np.repeat(range(41), 10))
    assert repeated[:3] == pytest.approx(mean(samples[0], range(41))[:3])


@pytest.mark.parametrize("count", [2, 5, 6, 21])
def test_intervals_match_scipy_or_are_absent(count):
    values = np.random.default_rng(count).normal(size=count)
    expected = stats.quantile_test(values).confidence_interval()
    median = censored_median(values, [True] * count, range(count))
    assert (median.low, median.high) == pytest.approx(tuple(expected), nan_ok=True)
    assert mean(values - 9, range(count))[1:3] == pytest.approx(
        stats.ttest_1samp(values - 9, 0).confidence_interval()
    )


def test_shares_have_the_clopper_pearson_interval():
    expected = stats.binomtest(3, 10).proportion_ci(method="exact")
    assert share([1] * 3 + [0] * 7, range(10))[:3] == pytest.approx((0.3, *expected))


def test_the_exponent_is_recovered_and_bounds_are_left_out():
    generator = np.random.default_rng(3)
    rows = [
        run(i, n**1.5 * generator.lognormal(0, 0.3), 4e5, n=n)
        for n in (100, 400, 1600, 25600)
        for i in range(60)
    ]
    tables = analysed(scaling, rows)
    (exponent,) = tables["exponent"].itertuples()
    assert exponent.exponent_low < 1.5 < exponent.exponent_high < exponent.exponent_low + 0.2
    assert (exponent.sizes_used, exponent.sizes_left_out) == (3, 1)
    assert "leave out N = 25,600" in next(scaling.conclusions(tables))
    assert tables["scaling"]["median_steps_per_n_is_bound"].tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("per_n", "spreads", "count", "cutoff", "conclusion"),
    [
        ((40, 100, 100), (0.6, 0.3, 0.15), 41, 1e9, "linear"),  # All sizes would give an exponent of 1.33.
        ((100, 200, 400), (0.6, 0.3, 0.15), 41, 1e9, "not linear"),
        ((100, 200, 4000), (0.6, 0.3, 0.15), 41, 1000, "not linear"),
        ((100, 100, 4000), (0.6, 0.3, 0.15), 41, 110, "raise it"),
        ((100, 100, 100), (0.01, 0.05, 0.1), 41, 1e9, "linear"),
        ((100, 100, 100), (0.6, 0.3, 0.15), 5, 1e9, "at least 6 instances"),
    ],
)
def test_linearity_is_judged_from_the_largest_sizes(per_n, spreads, count, cutoff, conclusion):
    quantiles = stats.norm.ppf((np.arange(count) + 0.5) / count)
    rows = [
        run(i, n * median * np.exp(spread * z), cutoff * n, n=n)
        for n, median, spread in zip((1000, 4000, 16_000), per_n, spreads, strict=True)
        for i, z in enumerate(quantiles)
    ]
    (row,) = analysed(scaling, rows)["exponent"].to_dict("records")
    assert row["verdict"] == conclusion or (row["verdict"] == "undecided" and conclusion in row["advice"])


def test_sweeps_hold_the_other_parameters_fixed():
    rows = [
        run(i, 10 * a + i, 22, params=f'{{"a": {a}, "b": {b}}}')
        for a in (1, 2)
        for b in (5, 6)
        for i in range(5)
    ]
    table = analysed(sweep, rows)["sweep"]
    curve = table[table["setting"] == "s b=5"]
    assert curve[["parameter", "value", "solved_share"]].to_numpy().tolist() == [["a", 1, 1], ["a", 2, 0.6]]


def test_cores_and_unsolved_runs_stay_out_of_the_awd_and_are_counted():
    rows = [run(i, 1, awd=awd, core_fraction=0, chain_length=2) for i, awd in enumerate([4, 6])]
    rows += [
        run(2, 1, core_fraction=0.9, chain_length=5),
        run(3, 9, 5, chain_length=99),
        run(4, 1, status="failed"),
    ]
    (row,) = analysed(whiteness, rows)["whiteness"].itertuples()
    assert (row.runs, row.solved, row.with_core) == (4, 3, 1)
    assert (row.mean_awd_of_white, row.mean_chain_length_of_solved, row.mean_ratio_of_white) == (5, 3, 2.5)


@pytest.mark.filterwarnings("error")
def test_a_constant_sample_gives_a_trend_only_beside_one_that_varies():
    constant, varied = np.full(4, 2.0), np.array([8.0, 9, 10, 11])
    assert whiteness.trend({3: constant, 4: varied})["trend"] == "rises"
    assert whiteness.trend({3: constant, 4: 2 * constant})["trend"] == "undecided"


@pytest.mark.parametrize("finishing", [0, 0.7, 1])
@pytest.mark.parametrize("count", [1, 5, 6, 7, 40, 401])
def test_the_distribution_and_the_sign_test_equal_scipys(count, finishing):
    draw = np.random.default_rng(count)
    values, finished = draw.integers(1, 30, count), draw.random(count) < finishing
    expected = stats.ecdf(stats.CensoredData.right_censored(values, ~finished)).cdf
    np.testing.assert_array_equal(finished_by(values, finished), [expected.quantiles, expected.probabilities])
    for tail in (0.025, 0.05 / 12, 1e-6):
        assert sign_test_rank(count, tail) == stats.binom.ppf(tail, count, 0.5)
