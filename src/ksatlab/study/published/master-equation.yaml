title: Rate equations for focused search
description: Ardelius (2006), chapter 6. We derive the equations afresh, with a finer closure.
experiments:
  random-walk:
    published: >-
      The thesis's equations missed its simulations, and it leaves that unresolved. Barthel, Hartmann and Weigt put the
      walk's threshold at about 2.7.
    instances: {k: 3, n: 1e6, alpha: [2.0, 2.5, 3.0, 3.2], store_clauses: false}
    solvers: [random_walk]
    max_steps_per_n: 10
    analyses: [master_equation]
    paper:
      instances: {k: 3, n: 1e6, alpha: [1.5, 2.0, 2.5, 2.9, 3.0, 3.5], count: 5, store_clauses: false}
  fms:
    published: Left unresolved.
    instances: {k: 3, n: 1e6, alpha: [2.0, 2.5, 3.0], store_clauses: false}
    solvers: [fms]
    max_steps_per_n: 10
    analyses: [master_equation]
    paper:
      instances: {k: 3, n: 1e6, alpha: [2.0, 2.5, 3.0, 3.5, 4.0], count: 5, store_clauses: false}
