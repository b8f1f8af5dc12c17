"""The satisfiability transition, from a complete solver: its place, its hardness peak, and finite-size scaling."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.crossings import half_points, resampled_shares
from ksatlab.analysis.figures.phase_transition import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of, with_interval, without
from ksatlab.analysis.statistics import Estimate, censored_median, interval, share
from ksatlab.base.types import Array

_REFITS = 200
_PEAK_POINTS = 5
METHOD = f"""\
The satisfiable share is over the decided instances; undecided ones are counted, and bias it. At each size, α½ is where
the share crosses one half, and the hardness peak is the top of a parabola through the log median cost
at the {_PEAK_POINTS} densities around its maximum. The collapse fits all sizes by maximum likelihood to one curve,
a logistic function of a quadratic in (α − α_c)·N^(1/ν), so α_c is where the curves of different sizes meet.
Its intervals come from {_REFITS} resamples, and leave out the corrections to scaling that small sizes have."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.frame[runs.frame["is_random"] & (runs.frame["protocol"] == "solve")]
    frame = frame[frame["solver"].isin(frame["solver"][frame["status"] == "unsat"])]
    generator = np.random.default_rng(0)
    points, sizes, collapses = [], [], []
    for keys, family in groups(frame, without(CELL, "n", "alpha", "alpha_over_sat")):
        if family["alpha"].nunique() < 3:
            continue
        cost = "steps" if family["steps"].notna().all() else "cpu_seconds"
        cells = []
        for n, same in family.groupby("n"):
            medians = {
                a: censored_median(c[cost], c["finished"], c["instance_id"], i)
                for i, (a, c) in enumerate(same.groupby("alpha"))
            }
            cells += [
                {"n": n, "alpha": a} | _share(c) | medians[a].columns("median_cost")
                for a, c in same.groupby("alpha")
            ]
            halves = (
                half_points(resampled_shares(same[same["finished"]], "solved", generator), generator)
                if same["finished"].any()
                else np.full(1, np.nan)
            )
            sizes.append(
                keys
                | {"n": n}
                | _estimate(halves).columns("alpha_half")
                | _peak(medians).columns("alpha_peak")
            )
        table = pd.DataFrame(cells).assign(cost_unit=cost.replace("_", " "), scaled_alpha=np.nan)
        decided = table.dropna(subset="satisfiable_share")
        if decided["n"].nunique() > 1 and decided["satisfiable_share"].between(0, 1, "neither").sum() >= 6:
            alpha_c, nu = (_estimate(values) for values in _collapse(decided, generator).T)
            collapses.append(keys | alpha_c.columns("alpha_c") | nu.columns("nu"))
            table["scaled_alpha"] = (table["alpha"] - alpha_c.value) * table["n"] ** (1 / nu.value)
        points.append(pd.DataFrame(keys | dict(table.items())))
    return (
        {
            "transition": pd.DataFrame(sizes),
            "collapse": pd.DataFrame(collapses),
            "satisfiable-share": pd.concat(points),
        }
        if points
        else {}
    )


def _share(cell: pd.DataFrame) -> dict[str, Any]:
    decided = cell[cell["finished"]].drop_duplicates("instance_id")
    counts = {"decided": len(decided), "undecided": cell["instance_id"].nunique() - len(decided)}
    found = (
        share(decided["solved"], decided["instance_id"]) if len(decided) else Estimate(np.nan, np.nan, np.nan)
    )
    return counts | found.columns("satisfiable_share")


def _estimate(values: Array) -> Estimate:
    """The first is as measured, and the rest resampled."""
    return Estimate(values[0], *interval(values[1:][np.isfinite(values[1:]) & np.isfinite(values[0])]))


def _peak(medians: dict[float, Any]) -> Estimate:
    alphas, count = np.array(list(medians)), min(len(median.resampled) for median in medians.values())
    costs = np.log1p([[median.value, *median.resampled[:count]] for median in medians.values()])
    top = int(costs[:, 0].argmax())
    if top in (0, len(alphas) - 1) or any(median.is_bound for median in medians.values()):
        return Estimate(np.nan, np.nan, np.nan)
    near = np.argsort(np.abs(alphas - alphas[top]), kind="stable")[:_PEAK_POINTS]
    curvature, slope, _ = np.polyfit(alphas[near], costs[near], 2)
    return _estimate(-slope / np.where(curvature < 0, 2 * curvature, np.nan))


def _collapse(cells: pd.DataFrame, generator: Any) -> Array:
    """α_c and ν: as measured, then for each resample."""
    from scipy.optimize import minimize
    from scipy.special import log_expit

    alpha, counts, shares = (cells[name].to_numpy() for name in ("alpha", "decided", "satisfiable_share"))
    size, width = cells["n"].to_numpy() / cells["n"].median(), alpha.std()

    def misfit(guess: Array, satisfiable: Array) -> float:
        x = (alpha - guess[0]) / width * size ** guess[1]
        logit = guess[2] + guess[3] * x + guess[4] * x**2
        return -(satisfiable * log_expit(logit) + (counts - satisfiable) * log_expit(-logit)).sum()

    def fit(start: Any, satisfiable: Array) -> Array:
        bounds = [(alpha.min(), alpha.max()), (0.1, 2), *[(None, None)] * 3]
        return minimize(misfit, start, (satisfiable,), "L-BFGS-B", bounds=bounds).x

    best = fit([alpha[np.abs(shares - 0.5).argmin()], 0.67, 0, -1, 0], counts * shares)
    fits = np.array([best, *(fit(best, generator.binomial(counts, shares)) for _ in range(_REFITS))])
    return np.column_stack([fits[:, 0], 1 / fits[:, 1]])


def findings(tables: Tables) -> Iterator[str]:
    for row in tables["transition"].to_dict("records"):
        yield f"{name_of(row)}: α½ is {row['alpha_half']:.3f}, and the cost peaks at {row['alpha_peak']:.3f}."
    for row in tables["collapse"].to_dict("records") if "collapse" in tables else ():
        yield f"The sizes meet at α = {with_interval(row, 'alpha_c')}, with ν = {with_interval(row, 'nu')}."


ANALYSIS = Analysis("phase_transition", METHOD, analyse, charts, findings)
