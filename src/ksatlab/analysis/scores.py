"""The score of the MaxSAT Evaluation, which lets costs of unlike scales be averaged."""

from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.estimators.statistics import Estimate, capped_mean
from ksatlab.base.plurals import format_count
from ksatlab.base.types import Array

METHOD = """\
A run's score is (reference cost + 1)/(its cost + 1), as in the MaxSAT Evaluation. It is 0 if the run has no feasible
assignment, failed or gave a wrong answer. The reference cost of an instance is the lowest that best_known gives or
that any run of the experiment found."""


def score(reference: Any, cost: Any) -> Array:
    """Return the score of each cost. An infinite cost stands for no feasible assignment."""
    return np.nan_to_num((np.asarray(reference, float) + 1) / (np.asarray(cost, float) + 1))


def final_costs(runs: pd.DataFrame) -> pd.Series:
    return runs["energy"].where(runs["feasible"], np.inf)


def final_scores(runs: pd.DataFrame) -> pd.Series:
    return pd.Series(score(runs["reference"], final_costs(runs)), runs.index)


def mean_score(scores: Any, instances: Any) -> Estimate:
    """Estimate the mean over instances. The interval allows for scores of 0 that are too rare to have been seen."""
    return capped_mean(scores, instances, 1)


def pools_files(table: pd.DataFrame) -> bool:
    """Return whether some row averages over several files, so that its score says more than its mean energy."""
    return "mean_score" in table and bool((table["mean_score"].notna() & (table["instances"] > 1)).any())


def count_best_known(runs: pd.DataFrame) -> int:
    """Count the instances that have a best known cost."""
    return runs["instance_id"][runs["best_known"].notna()].nunique()


def describe_references(with_best_known: int, instances: int) -> str:
    """Say what the scores are measured against."""
    if not with_best_known:
        return "The reference costs are the experiment's own best, as best_known gives none."
    if lacking := instances - with_best_known:
        return (
            "The reference costs are the best known ones, and the experiment's own best on "
            f"{format_count(lacking, 'instance')} that best_known lacks."
        )
    return "The reference costs are the best known ones."
