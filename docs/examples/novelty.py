from ksatlab import plugins as k


def best_or_second(s, clause, noise):
    """The best variable by ΔE and then by age; but sometimes the second, if the best is the youngest."""
    best = second = (1e300, 0, 0)
    youngest, least_age = 0, 2**62
    for place in range(k.clause_length(s, clause)):
        variable = k.variable_in(s, clause, place)
        age = k.age(s, variable)
        entry = (k.breaks(s, variable) - k.makes(s, variable), -age, place)
        if age < least_age:
            youngest, least_age = place, age
        if entry < best:
            best, second = entry, best
        elif entry < second:
            second = entry
    return second[2] if best[2] == youngest and k.uniform(s) < noise else best[2]


@k.move_rule(noise=0.5, walk=0.01, weights=True)
def my_novelty_plus(s, p):
    """Novelty+ (Hoos 1999)."""
    clause = k.violated_clause(s)
    is_walk = k.uniform(s) < p.walk
    place = k.below(s, k.clause_length(s, clause)) if is_walk else best_or_second(s, clause, p.noise)
    k.flip(s, k.variable_in(s, clause, place))
