"""Comparing distributions with those of other people's programs."""

import itertools

import numpy as np
from scipy import special, stats

import ksatlab
from ksatlab.solvers.local.engine.weights import guide_weights
from tests.support import reference_lines, shared, start_search

# About fifty comparisons are made, so a correct solver fails one of them for one seed in two hundred.
LEVEL = 1e-4
UBCSAT_RUNS = reference_lines("ubcsat-runs.jsonl")


def assert_same_distribution(ours, theirs):
    """None stands for a run that was cut off."""
    ours, theirs = ([np.inf if value is None else value for value in sample] for sample in (ours, theirs))
    summary = f"medians {np.median(ours):.4g} and {np.median(theirs):.4g}"
    p_values = stats.ks_2samp(ours, theirs).pvalue, stats.mannwhitneyu(ours, theirs).pvalue
    print(f"{summary}; p = {p_values[0]:.3f} (Kolmogorov-Smirnov), {p_values[1]:.3f} (Mann-Whitney)")
    assert min(p_values) > LEVEL, summary


def assert_agrees_with_seitz(line, count):
    results = [
        ksatlab.solve(
            ksatlab.generate(line["k"], line["n"], line["alpha"], seed),
            line["solver"],
            line["params"],
            seed=seed,
            max_steps=line["max_steps"],
        )
        for seed in range(count)
    ]
    assert_same_distribution([r.steps if r.status == "solved" else None for r in results], line["steps"])
    white = [awd for awd in line["awd"] if awd is not None and awd >= 0]
    assert_same_distribution([r.awd for r in results if r.awd is not None], white)
    return results


def assert_agrees_with_ubcsat(line, count):
    """Its other flags are our defaults. It counts the first assignment as a step."""
    flags = line["ubcsat"].split()
    restart = int(flags[flags.index("-srestart") + 1]) if "-srestart" in flags else None
    if line["solver"] == "schoening":
        # Despite their flags, these lines equal run for run what UBCSAT's walk gives with no restarts at all.
        restart = line["max_steps"] + 1
    params = {"restart": restart} | ({"noise": 0.5} if line["solver"] == "walksat" else {})
    formula = ksatlab.read(shared(f"files/{line['file']}"))
    results = [
        ksatlab.solve(formula, line["solver"], params, seed=s, max_steps=line["max_steps"])
        for s in range(count)
    ]
    assert_same_distribution([r.steps + 1 if r.status == "solved" else None for r in results], line["steps"])


def assert_agrees_with_sparrow(count):
    (line,) = reference_lines("sparrow-runs.jsonl")
    formula = ksatlab.read(shared(f"files/{line['file']}"))
    assert_same_distribution(
        [ksatlab.solve(formula, "sparrow", seed=s).steps for s in range(count)], line["steps"]
    )


def assert_samples_boltzmann(formula, samples):
    """Against exact enumeration, in the assignments themselves, at the end of each rung's turn."""
    states = np.array(list(itertools.product((0, 1), repeat=formula.n)))
    weights = guide_weights(formula) if formula.has_unequal_weights else np.ones(formula.m)
    energies = np.array(
        [weights @ [all(v[abs(x) - 1] != (x > 0) for x in c) for c in formula.clauses()] for v in states]
    )
    assert energies.min() > 0  # or the search would end
    search = start_search(
        "parallel_tempering", formula, {"replicas": 3, "hot": 2.0, "cold": 0.5, "sweeps": 1}
    )
    counts = np.zeros((3, len(states)))
    for sample, rung in itertools.product(range(1, samples + 1), range(3)):
        while not search.advance((3 * 30 * sample + rung + 1) * formula.n):  # rounds apart, to be independent
            pass
        counts[rung, search.state.value @ 2 ** np.arange(formula.n)[::-1]] += 1
    for seen, temperature in zip(counts, (2, 1, 0.5), strict=True):
        expected = samples * special.softmax(-energies / temperature)
        common = expected >= 5
        bins = [[*each[common], each[~common].sum() + 1e-9] for each in (seen, expected)]
        assert stats.chisquare(*bins).pvalue > LEVEL


def assert_chain_length(results, mean, deviation):
    """The reference has 100 runs, and its mean is rounded to two decimals."""
    lengths = [result.chain_length for result in results]
    print(f"chain length {np.mean(lengths):.3f} (sd {np.std(lengths):.3f}) against {mean} (sd {deviation})")
    assert abs(np.mean(lengths) - mean) < 0.005 + 4 * deviation * np.sqrt(1 / 100 + 1 / len(lengths))


CHAIN_LENGTHS = {5: (1.39, 0.15), 6: (2.59, 0.20)}  # by line of focused-runs.jsonl
