from ksatlab import plugins as k


@k.move_rule(period=10, weight=k.per_clause(1), minima=k.scalar(0))
def clause_weighting(s, p):
    """Descends in a weighted energy; at a minimum, the violated clauses gain weight."""
    weight = s.memory.weight
    chosen, best = -1, (0.0, 0)
    for index in range(k.violated_count(s)):
        clause = k.violated_at(s, index)
        for place in range(k.clause_length(s, clause)):
            variable = k.variable_in(s, clause, place)
            gain = k.weighted_makes(s, variable, weight) - k.weighted_breaks(s, variable, weight)
            if gain > 0 and (gain, k.age(s, variable)) > best:
                chosen, best = variable, (gain, k.age(s, variable))
    if chosen >= 0:
        k.flip(s, chosen)
        return
    for index in range(k.violated_count(s)):
        weight[k.violated_at(s, index)] += 1
    p.minima += 1
    if p.minima % p.period == 0:  # now and then, all forget a little
        for clause in range(s.m):
            weight[clause] = max(1, weight[clause] - 1)
