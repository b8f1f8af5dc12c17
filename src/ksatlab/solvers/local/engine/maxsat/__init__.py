"""These modules hold the local search for weighted partial MaxSAT that NuWLS and SPB share.

- `start` assigns the variables by unit propagation, at the beginning of each try.
- `gains` maintains each variable's gain under the dynamic clause weights, and the list of good variables.
- `step` chooses the flips, and changes the weights in a local minimum.

`rules.nuwls` has the published constants, and prepares a formula's weights.
"""
