title: The defaults that no paper gives
description: >-
  Each solver is tuned at a density close to the highest that it solves in linear time, since a value that works there
  also works on easier formulas.
experiments:
  walksat:
    instances:
      - &k4 {k: 4, n: 2000, alpha: 9.0, count: 20, store_clauses: false}
      - &k5 {k: 5, n: 1500, alpha: 18, count: 20, store_clauses: false}
      - &k6 {k: 6, n: 1000, alpha: 35, count: 20, store_clauses: false}
      - &k7 {k: 7, n: 800, alpha: 65, count: 20, store_clauses: false}
      - &k8 {k: 8, n: 600, alpha: 120, count: 20, store_clauses: false}
    solvers: [{name: walksat, label: tuned, noise: {tune: [0.03, 0.6]}}, walksat]
    <<: &race {tuning: {runs: 300}, max_steps_per_n: 500, analyses: [comparison]}
  fms:
    instances: [*k5, *k6, *k7, *k8]
    solvers: [{name: fms, label: tuned, eta: {tune: [0.05, 0.35]}}, fms]
    <<: &longer {tuning: {runs: 300}, max_steps_per_n: 1500, analyses: [comparison]}
  asat:
    instances: [*k7, *k8]
    solvers: [{name: asat, label: tuned, p: {tune: [0.005, 0.12], log: true}}, asat]
    <<: *longer
  probsat:
    instances: [*k8]
    solvers: [{name: probsat, label: tuned, cb: {tune: [2.5, 12], log: true}}, probsat]
    <<: *race
  fms_plus:
    instances: [*k5, *k6, *k7, *k8]
    solvers: [{name: fms_plus, label: tuned, eta: {tune: [0.05, 0.5]}}, fms_plus]
    <<: *race
  chainsat:
    instances: [*k7, *k8]
    solvers: [{name: chainsat, label: tuned, p1: {tune: [5e-4, 0.02], log: true}, p2: {tune: [5e-4, 0.02], log: true}}, chainsat]
    <<: *race
    max_steps_per_n: 10000
  classic:
    description: These solvers reach lower densities, and their steps differ in cost.
    instances:
      - {k: 4, n: 1000, alpha: 8.7, count: 20, store_clauses: false}
      - {k: 5, n: 800, alpha: 17.3, count: 20, store_clauses: false}
      - {k: 6, n: 600, alpha: 33.5, count: 20, store_clauses: false}
      - {k: 7, n: 500, alpha: 63, count: 20, store_clauses: false}
      - {k: 8, n: 400, alpha: 120, count: 20, store_clauses: false}
    solvers:
      - {name: novelty_plus, label: tuned novelty_plus, noise: {tune: [0.1, 0.8]}}
      - {name: gwsat, label: tuned gwsat, walk: {tune: [0.15, 0.7]}}
      - {name: tsat, label: tuned tsat, tenure: {tune: [2, 80], log: true}}
      - {name: saps, label: tuned saps, alpha: {tune: [1.01, 1.6]}, rho: {tune: [0.1, 0.95]}}
      - {name: paws, label: tuned paws, max_increases: {tune: [2, 30], log: true}}
      - {name: dlm, label: tuned dlm, theta2: {tune: [2, 40], log: true}}
      - {name: sdf, label: tuned sdf, rho: {tune: [0.7, 0.999]}}
      - novelty_plus
      - gwsat
      - tsat
      - saps
      - paws
      - dlm
      - sdf
    tuning: {runs: 200}
    max_seconds: 0.15
    analyses: []
