"""Each estimator on made-up data whose truth is known: how often its interval covers, and how far it is biased."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from ksatlab.analysis.analyses import comparison, phase_transition, scaling, sweep, threshold
from ksatlab.analysis.analyses.run_lengths import restarts
from ksatlab.analysis.analyses.whiteness import trend
from ksatlab.analysis.estimators.statistics import (
    capped_mean,
    censored_median,
    mean,
    paired_difference,
    share,
    zero_crossing,
)
from ksatlab.ranking.pairwise import Pairwise
from tests.analysis.frames import analysed, run

COUNTS = [2, 3, 5, 10, 21]
LAWS = {"normal": stats.norm(10), "exponential": stats.expon(), "lognormal": stats.lognorm(1)}


@pytest.fixture
def draw():
    return np.random.default_rng(1)


def assert_mostly(outcomes, what="covered", rate=0.95):
    """Fails if so few successes would come less than once in a thousand at that rate."""
    hits, trials = int(np.sum(outcomes)), len(outcomes)
    print(f"{what}: {hits / trials:.1%} of {trials}")
    assert stats.binom.cdf(hits, trials, rate) > 1e-3


def assert_covers(estimates, truth):
    """Giving no interval is not counted as a miss, but most estimates must have one."""
    given = [(low, high) for _, low, high, *_ in estimates if not np.isnan(low)]
    assert len(given) > 0.6 * len(estimates)
    assert_mostly([low <= truth <= high for low, high in given])


def ends(rows, name):
    return [(row[name], row[f"{name}_low"], row[f"{name}_high"]) for row in rows]


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("law", LAWS)
def test_a_mean(draw, law, count):
    assert_covers([mean(x, range(count)) for x in LAWS[law].rvs((2000, count), draw)], LAWS[law].mean())


@pytest.mark.parametrize("count", [5, 10, 40])
@pytest.mark.parametrize(
    "law", [stats.poisson(0.3), stats.poisson(2), stats.nbinom(0.5, 0.2), stats.poisson(100)], ids=range(4)
)
def test_a_mean_of_counts(draw, law, count):
    estimates = [mean(x, range(count)) for x in law.rvs((2000, count), draw)]
    assert not any(np.isinf(each.high) for each in estimates)
    # Five clumped counts often look like rarer ones, which no finite interval allows for. The docs give this figure.
    rate = 0.9 if count == 5 and law.var() > 2 * law.mean() else 0.95
    assert_mostly(
        [low <= law.mean() <= high for _, low, high, _ in estimates if not np.isnan(low)], rate=rate
    )


def test_a_mean_of_repeats(draw):
    samples = 10 + draw.normal(size=(2000, 4, 1)) + draw.normal(size=(2000, 4, 20))
    assert_covers([mean(x.ravel(), np.repeat(range(4), 20)) for x in samples], 10)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("chance", [0.03, 0.2, 0.5, 0.9])
def test_a_share(draw, chance, count):
    assert_covers([share(x < chance, range(count)) for x in draw.random((1000, count))], chance)


@pytest.mark.parametrize("count", [6, 10, 21, 100])
@pytest.mark.parametrize("censoring", ["none", "light", "heavy", "unequal", "pending"])
def test_a_median(draw, censoring, count):
    estimates = []
    for x in draw.lognormal(size=(1000, count)):
        cutoff = {"none": np.inf, "light": 3, "heavy": 0.9}.get(censoring) or draw.exponential(3, count)
        pending = x > cutoff if censoring == "pending" else None
        estimates.append(censored_median(np.minimum(x, cutoff), x <= cutoff, range(count), pending))
        assert not (estimates[-1].is_bound and censoring != "unequal") or estimates[-1].value <= np.median(x)
    assert_covers(estimates, 1)


def test_a_median_of_repeats(draw):
    samples = np.exp(draw.normal(size=(1000, 8, 1)) + 0.3 * draw.normal(size=(1000, 8, 10))).reshape(1000, -1)
    assert_covers([censored_median(np.minimum(x, 4), x <= 4, np.repeat(range(8), 10)) for x in samples], 1)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("cutoff", [1, 5, 100])
def test_par2(draw, cutoff, count):
    law = stats.lognorm(1.5)
    truth = law.expect(ub=cutoff) + 2 * cutoff * law.sf(cutoff)
    samples = law.rvs((1000, count), draw)
    assert_covers(
        [capped_mean(np.where(x <= cutoff, x, 2 * cutoff), range(count), 2 * cutoff) for x in samples], truth
    )


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("skew", [0, 2])
def test_a_paired_difference(draw, skew, count):
    samples = (1 + skew) * draw.exponential(size=(2000, count)) - draw.exponential(size=(2000, count))
    estimates = [paired_difference(x) for x in samples]
    # Skewed differences have no exact interval in small samples; the docs give this figure.
    assert_mostly([e.low <= skew <= e.high for e in estimates], rate=0.9 if skew else 0.95)


def paired_runs(draw, scales, count, cutoff):
    hardness = draw.lognormal(size=count)
    steps = hardness * np.array(scales)[:, None] * draw.exponential(size=(len(scales), count))
    return [
        run(i, 1000 * s, 1000 * cutoff, params=f'{{"a": {a}}}')
        for a, row in enumerate(steps)
        for i, s in enumerate(row)
    ]


@pytest.mark.parametrize("cutoff", [2, 1e6])
def test_seven_equal_settings_are_seldom_told_apart(draw, cutoff):
    tables = [
        analysed(comparison, paired_runs(draw, [1] * 7, 21, cutoff))["paired-differences"] for _ in range(120)
    ]
    assert_mostly(
        [(table["verdict"] == comparison.NOT_APART).all() for table in tables], "no false conclusion"
    )
    assert_mostly([(table["second_minus_first_low"] <= 0).all() for table in tables], "all cover")


@pytest.mark.parametrize("cutoff", [2, 1e6])
def test_the_best_setting_of_a_sweep_stays_unbeaten_and_a_bad_one_does_not(draw, cutoff):
    tables = [
        analysed(sweep, paired_runs(draw, [1, 1.05, 1.05, 1.1, 30], 31, cutoff))["sweep"] for _ in range(100)
    ]
    assert_mostly([table["is_unbeaten"].iloc[0] for table in tables], "the best is kept")
    assert_mostly([not table["is_unbeaten"].iloc[-1] for table in tables], "the worst is beaten")


@pytest.mark.parametrize("count", [5, 10, 40])
def test_a_given_one_of_many_equal_settings_stays_unbeaten(draw, count):
    tests = (
        Pairwise(lambda first, cost=cost: cost - cost[:, [first]], cost < np.inf, np.arange(count), 0.05)
        for cost in draw.normal(size=(1000, count, 8))
    )
    assert_mostly([each.is_unbeaten[0] for each in tests], "kept")


def exponents(draw, power, count, cutoff_per_n, trials=100):
    def rows():
        for n in (1000, 4000, 16_000):
            steps = 100 * n * (n / 1000) ** (power - 1) * draw.lognormal(0, 0.8 * (n / 1000) ** -0.5, count)
            yield from (run(i, s, cutoff_per_n * n, n=n) for i, s in enumerate(steps))

    return [analysed(scaling, list(rows()))["exponent"].iloc[0].to_dict() for _ in range(trials)]


@pytest.mark.parametrize(("count", "cutoff_per_n"), [(6, 1e9), (21, 1e9), (21, 250)])
@pytest.mark.parametrize("power", [1, 1.25, 1.5])
def test_the_exponents_and_the_conclusion_on_linearity(draw, power, count, cutoff_per_n):
    rows = exponents(draw, power, count, cutoff_per_n)
    assert_covers(ends(rows, "exponent"), power)
    assert_covers(ends(rows, "late_exponent"), power)
    conclusions = pd.Series([row["verdict"] for row in rows])
    print(dict(conclusions.value_counts()))
    assert_mostly(conclusions != ("not linear" if power == 1 else "linear"), "no false conclusion")
    if (count, cutoff_per_n) == (21, 1e9) and power != 1.25:
        assert_mostly(conclusions != "undecided", "decided", rate=0.7)


@pytest.mark.parametrize("count", [20, 100, 500])
@pytest.mark.parametrize("cutoff", [2, np.inf])
def test_restarts_gain_nothing_on_memoryless_run_lengths(draw, cutoff, count):
    rows = [restarts(np.minimum(x, cutoff), x <= cutoff) for x in draw.exponential(size=(600, count))]
    gain = np.nanmean([row["gain"] for row in rows])
    print(f"mean gain {gain:.3f}")
    assert 0.95 < gain < 1.05
    assert_covers(ends(rows, "gain"), 1)


def test_restarts_gain_what_they_should_on_a_mixture(draw):
    samples = np.where(draw.random((300, 200)) < 0.5, draw.uniform(0.9, 1, (300, 200)), 100)
    assert_covers(
        ends([restarts(x, np.ones(200, bool)) for x in samples], "gain"), (0.95 + 100) / 2 / (0.95 + 1)
    )


SHIFTS = {"1/N": lambda n: 60 / n, "N^(-1/2)": lambda n: 4 / n**0.5, "1/log N": lambda n: 2 / np.log(n)}


@pytest.mark.parametrize("count", [10, 30])
@pytest.mark.parametrize("law", SHIFTS)
def test_the_threshold(draw, law, count):
    def rows():
        for n in (200, 800, 3200):
            for alpha in np.arange(2.8, 3.75, 0.06):
                edges = 3 + SHIFTS[law](n) + 2 * draw.normal(size=count) / n**0.5
                yield from (
                    run(i, n * (5 if alpha < e else 1e6), 100 * n, n=n, alpha=alpha)
                    for i, e in enumerate(edges)
                )

    tables = [analysed(threshold, list(rows())) for _ in range(40)]
    assert_covers(ends([each["threshold"].iloc[0] for each in tables], "threshold"), 3)
    halves = pd.concat([each["half-points"] for each in tables])
    assert_mostly(
        (3 + SHIFTS[law](halves["n"])).between(halves["alpha_half_low"], halves["alpha_half_high"]), "α½"
    )


@pytest.mark.parametrize(("cutoff", "fall"), [(2200, 20), (1e9, 20), (1e9, 5)])
def test_the_satisfiability_transition(draw, cutoff, fall):
    def rows():
        for n in (50, 200):
            for alpha in np.arange(3.6, 4.45, 0.1):
                statuses = np.where(
                    draw.random(60) < expit(-(alpha - 4) * n ** (1 / 1.5) / 3), "solved", "unsat"
                )
                costs = (
                    1000
                    * np.exp(-(20 if alpha < 4.07 else fall) * (alpha - 4.07) ** 2)
                    * draw.lognormal(0, 0.3, 60)
                )
                for i, (status, cost) in enumerate(zip(statuses, costs, strict=True)):
                    yield run(
                        i, cost, cutoff, n=n, alpha=alpha, **{"status": status} if cost <= cutoff else {}
                    )

    tables = [analysed(phase_transition, list(rows())) for _ in range(30)]
    sizes = pd.concat([each["transition"] for each in tables]).to_dict("records")
    collapses = [each["collapse"].iloc[0] for each in tables if len(each["collapse"])]
    for found, name, truth in (
        (sizes, "alpha_half", 4),
        (sizes, "alpha_peak", 4.07),
        (collapses, "alpha_c", 4),
        (collapses, "nu", 1.5),
    ):
        assert_covers(ends(found, name), truth)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_zero_of_a_line(draw, count):
    x = np.repeat([4.2, 4.24, 4.28, 4.32], count)
    assert_covers(
        [zero_crossing(x, 4.267 - x + noise) for noise in draw.normal(0, 0.015, (2000, len(x)))], 4.267
    )


@pytest.mark.parametrize("count", [3, 4, 21])
def test_a_constant_measure_has_no_trend(draw, count):
    spreads = np.linspace(0.05, 0.15, 6)[:, None]
    samples = np.exp(spreads * draw.normal(size=(1000, 6, count)))
    assert_mostly([trend(dict(enumerate(x)))["trend"] == "undecided" for x in samples], "no false trend")
