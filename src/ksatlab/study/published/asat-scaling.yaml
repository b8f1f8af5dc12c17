title: The linear regime of ASAT
description: Ardelius (2006), sections 4.1, 4.5 and 4.6.
experiments:
  sizes:
    published: At α=4.21 the run times settle at about 10,000 steps/N as N grows. At 4.25 they are not linear.
    instances: {k: 3, n: [1000, 4000, 16000], alpha: [4.12, 4.25], count: 11}
    solvers: [{name: asat, p: 0.22}]
    max_steps_per_n: 3000
    analyses: [scaling]
    paper:
      instances: {k: 3, n: [1e4, 1e5, 1e6], alpha: [4.21, 4.25], count: 100}
      max_steps_per_n: 5e6
  beside-fms:
    published: ASAT does as well as FMS, and FMS+ does no better than FMS.
    instances: {k: 3, n: 4000, alpha: 4.12, count: 21}
    solvers: [asat, fms, fms_plus]
    max_steps_per_n: 3000
    analyses: [comparison, scaling]
    paper:
      instances: {k: 3, n: 1e4, alpha: 4.21, count: 100}
      max_steps_per_n: 5e6
  time-course:
    published: At α=4.22 the energy falls quickly, then steadily, and then from plateau to plateau.
    instances: {k: 3, n: 20000, alpha: 4.22}
    solvers: [{name: asat, p: 0.22}]
    max_steps_per_n: 10000
    analyses: [energy, best_energy]
    paper:
      instances: {k: 3, n: 1e6, alpha: 4.22}
      max_steps_per_n: 5e6
