# Chieu and Lee (2009), Table 2, on your own copies of its seven MaxSAT benchmarks: purdom-10142772393204023 fw, nc
# and nw, and pyhala-braun-unsat 35-4-03, 35-4-04, 40-4-02 and 40-4-03. Put them in a folder `benchmarks` beside this
# file. The result is the table `best-energy-by-file`.
title: Relaxed survey propagation on structured MaxSAT
experiments:
  table-2:
    published: >-
      RSP fixes no variable of the first file, and beats local search on the others. Fixing 10 variables a round it
      leaves 357, 35, 28, 44, 41, 65 and 41 clauses violated, and local search 83, 74, 73, 58, 62, 86 and 76.
    instances: {files: "benchmarks/*"}
    solvers:
      - {name: rsp, batch: [100, 10], fraction: 1, whole_after: null}
      - {name: walksat, noise: [0.1, 0.3, 0.5]}
      - saps
      - novelty_plus
    max_steps_per_n: 10000
    analyses: [best_energy, decimation]
