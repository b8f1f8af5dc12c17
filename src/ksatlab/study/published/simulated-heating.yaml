title: Simulated heating
description: Ardelius (2006), chapter 5. The thesis gives no schedule and no densities for K above 3; these are ours.
experiments:
  three-sat:
    published: ASAT escapes its trap near p=0.22, whatever N.
    instances: {k: 3, n: [5000, 20000], alpha: 4.3, count: 3}
    solvers: [asat]
    protocol: heating
    max_steps_per_n: 1e6 # the schedule ends sooner
    analyses: [heating]
    paper:
      instances: {k: 3, n: [1e4, 1e5], alpha: 4.3, count: 5}
      protocol: {name: heating, trap_steps_per_n: 10000, heat_steps_per_n: 2000, quench_steps_per_n: 200}
  clause-lengths:
    published: From K=3 to 10 the curves keep their shape, each with a critical noise.
    instances:
      - {k: 3, n: 2000, alpha: 4.4, count: 3}
      - {k: 4, n: 2000, alpha: 10.0, count: 3}
      - {k: 5, n: 2000, alpha: 21.2, count: 3}
      - {k: 6, n: 2000, alpha: 43.5, count: 3}
    solvers: [asat]
    protocol: {name: heating, trap_noise: 0.02, trap_steps_per_n: 300, noise_step: 0.005, max_noise: 0.3, heat_steps_per_n: 80, quench_steps_per_n: 10}
    max_steps_per_n: 1e6
    analyses: [heating]
    paper:
      instances:
        - {k: 3, n: 1e4, alpha: 4.3, count: 5}
        - {k: 4, n: 1e4, alpha: 10.0, count: 5}
        - {k: 5, n: 1e4, alpha: 21.2, count: 5}
        - {k: 6, n: 1e4, alpha: 43.5, count: 5}
        - {k: 7, n: 1e4, alpha: 88, count: 5}
        - {k: 8, n: 1e4, alpha: 177, count: 5}
        - {k: 9, n: 1e4, alpha: 355, count: 5}
        - {k: 10, n: 1e4, alpha: 710, count: 5}
      protocol: {name: heating, trap_noise: 0.001, noise_step: 0.001, max_noise: 0.3, heat_steps_per_n: 300}
  run-times:
    published: At N=10,000, larger K brings no marked difficulty.
    instances: # at 0.6 and 0.7 of each threshold
      - {k: 3, n: 2000, alpha: [2.56, 2.99], count: 5}
      - {k: 4, n: 2000, alpha: [5.96, 6.95], count: 5}
      - {k: 5, n: 2000, alpha: [12.7, 14.8], count: 5}
      - {k: 6, n: 2000, alpha: [26.0, 30.4], count: 5}
    solvers: [asat]
    max_steps_per_n: 2000
    analyses: [scaling]
    paper:
      instances: # at half of each threshold
        - {k: 3, n: 1e4, alpha: 2.13, count: 21}
        - {k: 4, n: 1e4, alpha: 4.97, count: 21}
        - {k: 5, n: 1e4, alpha: 10.6, count: 21}
        - {k: 6, n: 1e4, alpha: 21.7, count: 21}
        - {k: 7, n: 1e4, alpha: 43.9, count: 21}
        - {k: 8, n: 1e4, alpha: 88.3, count: 21}
        - {k: 9, n: 1e4, alpha: 177, count: 21}
        - {k: 10, n: 1e4, alpha: 354, count: 21}
      solvers: [{name: asat, p: [0.001, 0.003, 0.01, 0.03, 0.1]}]
      max_steps_per_n: 10000
      analyses: [sweep]
