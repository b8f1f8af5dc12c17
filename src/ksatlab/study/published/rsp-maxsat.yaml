title: Relaxed survey propagation on random MaxSAT
description: >-
  How few clauses does relaxed survey propagation (RSP) leave violated, compared with local search? After Chieu and
  Lee (2009), Table 1 and Figs. 12 and 13. The local searches are tuned on smaller formulas.
experiments:
  densities:
    description: Annealing's CPU time is of the same order as RSP's.
    published: >-
      On one instance at each α from 4.2 to 5.2, RSP left 0, 10, 36, 65, 90, 122, 172, 193, 218, 267 and 325 clauses
      violated, and local search 47, 68, 95, 128, 140, 185, 232, 251, 278, 311 and 358.
    instances: {k: 3, n: 10000, alpha: &densities [4.2, 4.3, 4.4, 4.5, 4.6, 4.7, 4.8, 4.9, 5.0, 5.1, 5.2], count: 2, store_clauses: false}
    solvers:
      - rsp
      - &annealing {name: annealing, hot: {tune: [0.15, 0.8]}, cold: {tune: [0.02, 0.15]}, sweeps: 50000, coolings: 1}
    tuning: {runs: 120, instances: {k: 3, n: 1000, alpha: 4.7}}
    max_steps_per_n: 50000
    analyses: [best_energy]
    paper:
      instances: {k: 3, n: 10000, alpha: *densities, count: 10, store_clauses: false}
      solvers: [rsp, {name: spy, r: [0, 0.2]}, *annealing, {name: walksat, noise: {tune: [0.05, 0.6]}}]
  y:
    published: RSP improves with y for as long as it converges.
    instances: {k: 3, n: 10000, alpha: 4.7, store_clauses: false}
    solvers: [{name: rsp, y: [1.5, 2, 2.5, 3, 3.5, 4, 5], finisher: {name: walksat, noise: 0.2}, whole_after: null}]
    max_steps_per_n: 300
    analyses: [sweep, decimation]
    paper:
      instances: {k: 3, n: 10000, alpha: [4.4, 4.7, 5.0], count: 5, store_clauses: false}
  weighted:
    description: At laptop scale, the local searches get much less CPU time than RSP takes.
    published: With weights up to 5 or 10, RSP ends at a lower energy than local search.
    instances: {k: 3, n: 10000, alpha: [4.5, 5.0], max_weight: [5, 10], store_clauses: false}
    solvers:
      - rsp
      - &walksat {name: walksat, noise: {tune: [0.01, 0.6], log: true}}
      - &weighted {name: annealing, hot: {tune: [0.1, 1], log: true}, cold: {tune: [0.005, 0.1], log: true}, sweeps: 2000, coolings: 1}
    tuning: {runs: 120, instances: {k: 3, n: 1000, alpha: [4.5, 5.0], max_weight: [5, 10]}}
    max_steps_per_n: 2000
    analyses: [best_energy]
    paper:
      instances: {k: 3, n: 10000, alpha: *densities, max_weight: [5, 10], count: 5, store_clauses: false}
      solvers: [rsp, *walksat, {<<: *weighted, sweeps: 50000}]
      max_steps_per_n: 50000
