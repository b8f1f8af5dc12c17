# The default study: about three minutes on two cores. `ksatlab run` reads it, and computes only what the
# results folder lacks, so raise a count or add a size and run it again. docs/study-file.md lists every key.
title: FMS scaling, and ChainSAT's whiteness depth and chain length
seed: 1

experiments:
  fms-scaling:
    description: Does Focused Metropolis Search solve random 4-SAT in linear time?
    instances:
      k: 4
      n: [1000, 4000, 16000] # each combination of the lists is an ensemble
      alpha: [8.4, 8.8, 9.1, 9.3]
      count: 31 # instances in each; every solver meets the same ones
      store_clauses: false # seeds and hashes are enough to draw them again
    solvers:
      - {name: fms, eta: 0.293} # a list of values is a sweep; `ksatlab solvers` shows the others
    max_steps_per_n: 10000 # a run that reaches this counts as censored

  chainsat-whiteness:
    description: >-
      How deep do ChainSAT's solutions lie, and how long are the chains that find them? This range stops short of the
      rise in their ratio, which takes the published p1 and larger formulas: `ksatlab run chainsat-whiteness` shows it.
    instances:
      - {k: 4, n: 1000, alpha: [7.0, 7.6, 8.2, 8.6, 9.0], count: 15, store_clauses: false}
      - {k: 5, n: 1000, alpha: [14.0, 15.5, 17.0, 17.8, 18.4], count: 15, store_clauses: false}
      - {k: 6, n: 1000, alpha: [28.0, 31.0, 33.0, 34.5, 35.5], count: 15, store_clauses: false}
    solvers:
      # The published 1e-4 to 5e-4 get closer to the threshold, at ten times the steps.
      - {name: chainsat, p1: 2e-3, p2: 2e-3}
    max_steps_per_n: 30000
    analyses: [whiteness, scaling] # by default, all that the data allows

# Used by `ksatlab run --profile slurm` only; see docs/clusters.md.
cluster: {ranks: 8, jobs: 1, runtime: 1h}
