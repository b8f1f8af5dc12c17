"""The engine runs move rules. A move rule is a compiled function `step(s, p)` that takes one step of a search.

`s` is the `State`, and `p` is a record of the rule's parameters and scalar variables. A clause's *count* is its
number of true literals. The clause is *violated* (unsatisfied) at count 0. At count 1 it is *critical*, and the
variable that satisfies it is its critical variable. A variable's *break count* and *make count* are the numbers of
clauses that flipping it would violate and satisfy. Their difference is the energy change ΔE, or *score*. A *try* is
the part of a run between two restarts.

Every rule uses these modules:

- `rule` declares a `MoveRule`, and turns one into a solver. `search` runs it, and saves and restores it.
- `driver` is the compiled loop around the step, and `blocks` lets it go on from one run to the next.
- `state` declares the arrays, and `weights` converts clause weights for them.
- `moves` has the basic operations, and `entries` finds a variable's clauses in the occurrence lists.
- `layouts` has the interchangeable data structures that give break and make counts.

Each family of rules adds some of these:

- `focus` picks violated clauses for focused rules, and prefetches for the coming picks.
- `scores` maintains every variable's score. `greedy` (GSAT variants) and `weighting` (clause weighting) rank the
  scores in a `tournament` tree, and Sparrow ranks them in a `heap`. `metropolis` speeds up annealing and tempering.
- `critical`, `chains` and `chain_lookahead` serve ChainSAT.
- `maxsat` has the start, the gains and the step of NuWLS and SPB.
"""
