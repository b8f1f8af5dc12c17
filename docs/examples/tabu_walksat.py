from ksatlab.plugins import age, below, breaks, clause_length, flip, move_rule, variable_in, violated_clause


@move_rule(tenure=5, weights=True)
def tabu_walksat(s, p):
    """In a violated clause, flips a variable of least break among those not flipped of late."""
    clause = violated_clause(s)
    chosen, least, ties = -1, 1e300, 0
    for place in range(clause_length(s, clause)):
        variable = variable_in(s, clause, place)
        if age(s, variable) <= p.tenure:
            continue
        broken = breaks(s, variable)
        if broken < least:
            least, ties = broken, 0
        if broken == least:
            ties += 1
            if below(s, ties) == 0:  # each of the tied is as likely
                chosen = variable
    if chosen >= 0:  # if all are tabu, the step passes with no flip
        flip(s, chosen)
