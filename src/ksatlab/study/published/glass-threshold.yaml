title: Below the glass threshold with SP-Y
description: Battaglia, Kolář and Zecchina (2004), Figs. 1 and 6 to 9.
experiments:
  finishing:
    published: WalkSAT alone stalls at a finite energy. After SP-Y it goes well below that.
    instances: {k: 3, n: 10000, alpha: [4.24, 4.29]}
    solvers: [walksat, {name: spy, finisher: walksat, whole_after: null}]
    max_steps_per_n: 3000
    analyses: [energy, best_energy, decimation]
    paper:
      instances: {k: 3, n: 1e5, alpha: [4.24, 4.29]}
      max_steps: 1e10
  backtracking:
    published: With r=0.2 the final energy is lower than without backtracking, and depends little on y.
    instances: {k: 3, n: 10000, alpha: 4.35}
    solvers: [{name: spy, y: [1.0, 1.5, 2.0, 2.5, 3.0], r: [0, 0.2], finisher: walksat, whole_after: null}]
    max_steps_per_n: 500
    analyses: [sweep, best_energy]
    paper:
      instances: {k: 3, n: 10000, alpha: 4.35, count: 5}
      max_steps: 1e9
  free-energy:
    published: Φ(y) has a maximum at y*, where the complexity vanishes; it estimates the ground state.
    instances: {k: 3, n: 10000, alpha: [4.29, 4.35, 4.5], count: 2}
    solvers: [spy]
    protocol: survey
    max_steps: 0
    analyses: [survey]
    paper:
      instances: {k: 3, n: 1e5, alpha: [4.24, 4.29, 4.35, 4.5], count: 3}
  complexity:
    published: The complexity of survey propagation vanishes at α=4.267.
    instances: {k: 3, n: 50000, alpha: [4.1, 4.2, 4.24, 4.28, 4.32], count: 3}
    solvers: [sid]
    protocol: survey
    max_steps: 0
    analyses: [survey]
    paper:
      instances: {k: 3, n: 1e5, alpha: [4.0, 4.1, 4.2, 4.24, 4.28, 4.32], count: 10}
