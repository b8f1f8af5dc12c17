plugins: [my_solvers.py]
experiments:
  mine:
    instances: {k: 3, n: 100, alpha: 3.8, count: 10}
    solvers: [{name: timid, caution: [0.2, 0.3]}, guesser, walksat]
    analyses: [comparison]
