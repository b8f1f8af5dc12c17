import random

from ksatlab.plugins import (
    below,
    breaks,
    clause_length,
    flip,
    move_rule,
    python_solver,
    uniform,
    variable_in,
    violated_clause,
)


@move_rule(caution=0.3)
def timid(s, p):
    """Flips a variable of a violated clause, the less readily the more it breaks."""
    clause = violated_clause(s)
    variable = variable_in(s, clause, below(s, clause_length(s, clause)))
    if uniform(s) < p.caution ** breaks(s, variable):
        flip(s, variable)


@python_solver(guesses=100)
def guesser(formula, seed, guesses):
    """Tries uniform assignments."""
    draw = random.Random(seed)
    for step in range(1, guesses + 1):
        yield step, [draw.random() < 0.5 for _ in range(formula.n)]
