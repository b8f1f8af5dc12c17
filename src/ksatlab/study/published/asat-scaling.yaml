title: The linear regime of ASAT
description: Up to which density does ASAT solve random 3-SAT in linear time? After Ardelius (2006), sections 4.1, 4.5 and 4.6.
experiments:
  linear-region:
    published: At α=4.21, from N=10,000 to a million, the run times settle at about 10,000 steps/N (Fig. 4.6).
    instances: {k: 3, n: [2000, 8000, 32000], alpha: 4.1, count: 41, store_clauses: false}
    solvers: [{name: asat, p: 0.22}]
    max_steps_per_n: 3000
    analyses: [scaling]
    paper:
      instances: {k: 3, n: [1e4, 1e5, 1e6], alpha: 4.21, count: 100, store_clauses: false}
      max_steps_per_n: 5e6
  beyond-it:
    description: The thesis gives neither the sizes nor the cutoff for Fig. 4.7, so we chose them.
    published: At α=4.25 the run times diverge even at small sizes, and at N=10,000 no instance is solved (Fig. 4.7).
    instances: {k: 3, n: [300, 1000, 3000], alpha: 4.25, count: 21, store_clauses: false}
    solvers: [{name: asat, p: 0.22}]
    max_steps_per_n: 10000
    analyses: [scaling]
    paper:
      instances: {k: 3, n: [1000, 2000, 4000, 1e4], alpha: 4.25, count: 100, store_clauses: false}
      max_steps_per_n: 5e6
  fms-pivot:
    description: The thesis gives N=1000, 2000 and 4000 in its text, but 400, 1000 and 2000 in the caption of Fig. 4.1. We run all four sizes.
    published: At α=4.21 the curves of FMS's sorted run times pivot around one point as N grows (Fig. 4.1).
    instances: {k: 3, n: [400, 1000, 2000, 4000], alpha: 4.21, count: 31, store_clauses: false}
    solvers: [fms]
    max_steps_per_n: 10000
    analyses: [scaling]
    paper:
      instances: {k: 3, n: [400, 1000, 2000, 4000], alpha: 4.21, count: 100, store_clauses: false}
      max_steps_per_n: 5e6
  beside-fms:
    published: ASAT is faster than FMS, in steps per variable, and FMS+ does no better than FMS.
    instances: {k: 3, n: 4000, alpha: 4.12, count: 81, store_clauses: false}
    solvers:
      - {name: asat, p: {tune: [0.1, 0.35]}}
      - {name: fms, eta: {tune: [0.2, 0.5]}}
      - {name: fms_plus, eta: {tune: [0.2, 0.5]}}
    tuning: {runs: 1200} # With fewer, a gain of 20% does not beat a default.
    max_steps_per_n: 3000
    analyses: [comparison, scaling]
    paper:
      instances: {k: 3, n: 1e4, alpha: 4.21, count: 100, store_clauses: false}
      max_steps_per_n: 5e6
  time-course:
    published: At α=4.22 the energy falls quickly, then steadily, and then from plateau to plateau.
    instances: {k: 3, n: 20000, alpha: 4.22, store_clauses: false}
    solvers: [{name: asat, p: 0.22}]
    max_steps_per_n: 10000
    analyses: [energy, best_energy]
    paper:
      instances: {k: 3, n: 1e6, alpha: 4.22, store_clauses: false}
      max_steps_per_n: 5e6
