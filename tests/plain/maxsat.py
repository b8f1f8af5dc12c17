"""These are the reference implementations of NuWLS and SPB. They recount every gain from the clauses at each step."""

import math

NAMES = [
    "samples",
    "noise",
    "walk",
    "hard_step",
    "soft_step",
    "base",
    "cap",
    "hard_smoothing",
    "soft_smoothing",
]
NUWLS = {  # The keys say whether the formula is weighted, and whether it has hard clauses.
    (True, True): (25, 0.036, 0.48, 30, 10, 3000, 200, 6.8e-5, 9.9e-7),
    (False, True): (96, 0.079, 0.087, 1, 1, 1000, 183, 2e-4, 6.6e-5),
    (True, False): (22, 0.036, 0.48, None, 1, None, 0, None, 1e-3),
    (False, False): (94, 0.007, 0.047, None, 1, 397, 550, None, 0.002),
}
SPB = {
    True: {"samples": 97, "hard_step": 28, "growth": 1.001},
    False: {"samples": 53, "hard_step": 1, "growth": 1.00072},
}


def nuwls(s, **params):
    return _Try(s, params, is_spb=False).moves()


def spb(s, **params):
    return _Try(s, params, is_spb=True).moves()


def _take(items, index):
    items[index], items[-1] = items[-1], items[index]
    return items.pop()


def _propagate_units(s, costs):
    """Return the random assignment `s.value` as unit propagation changes it."""
    values, known, units, asked = list(s.value), set(), {True: [], False: []}, set()

    def open_literals(clause):
        literals = s.clauses[clause]
        is_satisfied = any(abs(x) - 1 in known and values[abs(x) - 1] == (x > 0) for x in literals)
        return [] if is_satisfied else [x for x in literals if abs(x) - 1 not in known]

    def list_units(clauses):
        for clause in clauses:
            if len(literals := open_literals(clause)) == 1:
                units[s.is_hard[clause]].append(clause)
                asked.add((s.is_hard[clause], literals[0]))

    def heavy_unit():
        drawn, soft = [], units[False]
        while soft and len(drawn) < (15 if s.formula.has_unequal_weights else 1):
            index = s.below(len(soft))
            drawn.append(soft[index]) if open_literals(soft[index]) else _take(soft, index)
        return max(drawn, key=costs.__getitem__, default=None)

    def soft_weight(literal):
        return sum(float(cost) for cost, clause in zip(costs, s.clauses, strict=True) if literal in clause)

    list_units(range(len(s.clauses)))
    unassigned = list(range(s.n))
    while unassigned:
        if units[True]:
            if not (literals := open_literals(units[True].pop(0))):
                continue
            variable, is_contested = abs(literals[0]) - 1, (True, -literals[0]) in asked
            values[variable] = (
                soft_weight(variable + 1) > soft_weight(-variable - 1) if is_contested else literals[0] > 0
            )
        elif (clause := heavy_unit()) is not None:
            (literal,) = open_literals(clause)
            variable = abs(literal) - 1
            values[variable] = values[variable] if (False, -literal) in asked else literal > 0
        elif (variable := _take(unassigned, s.below(len(unassigned)))) in known:
            continue
        known.add(variable)
        list_units(s.occurrences[variable])
    return values


class _Try:
    def __init__(self, s, params, is_spb):
        self.s, clauses = s, range(len(s.clauses))
        given = s.formula.weights.tolist() if s.formula.has_unequal_weights else [1] * len(clauses)
        self.costs = [max(weight, 0) for weight in given]
        self.hard, self.soft = ([c for c in clauses if s.is_hard[c] == kind] for kind in (True, False))
        is_weighted = any(self.costs[clause] != 1 for clause in self.soft)
        self.is_shared = is_spb and bool(self.hard)
        self.p = dict(zip(NAMES, NUWLS[is_weighted, bool(self.hard)], strict=True))
        self.p |= SPB[is_weighted] if self.is_shared else {}
        self.p |= {name: value for name, value in params.items() if value is not None}

        unit = 2 ** max(sum(self.costs).bit_length() - 50, 0)
        rounded = [math.ceil(cost / unit) for cost in self.costs]
        self.mean = sum(rounded) / len(self.soft) if self.soft else 1
        self.base = [
            math.ceil(self.p["base"] * cost / self.mean) if self.p["base"] else cost for cost in rounded
        ]
        if not self.p["base"]:
            self.p |= {name: self.p[name] * math.gcd(*rounded) for name in ("soft_step", "cap")}
        follows_feasible = getattr(s, "try_best", math.inf) < math.inf
        at_base = follows_feasible or not self.hard
        self.weight = [self.base[c] if at_base and not s.is_hard[c] else 1 for c in clauses]
        if self.is_shared:
            self.weight = [1 if s.is_hard[c] else rounded[c] for c in clauses]
        self.shared_weight = 1 if follows_feasible or not is_weighted else 0

        s.assign(_propagate_units(s, self.costs))
        s.try_best, self.flipped_at, self.good = math.inf, [0] * s.n, []
        self.list_good()
        self.note_cost(s.step)

    def cost(self):
        return sum(self.costs[clause] for clause in self.s.violated[False])

    def note_cost(self, step):
        s = self.s
        if not s.violated[True] and self.cost() < s.try_best:
            s.try_best, s.try_end = self.cost(), step + s.try_steps
        s.best_cost = min(getattr(s, "best_cost", math.inf), s.try_best)

    def gain(self, variable):
        s, own, shared = self.s, 0, 0
        for clause in s.occurrences[variable]:
            true = s.true_variables(clause)
            change = self.weight[clause] * ((not true) - (true == [variable]))
            if self.is_shared and not s.is_hard[clause]:
                shared += change
            else:
                own += change
        return own + self.shared_weight * (1 / self.mean) * shared

    def list_good(self):
        self.good += [v for v in range(self.s.n) if self.gain(v) > 0 and v not in self.good]

    def good_variable(self):
        """A variable leaves the list when it is drawn and has no gain, or when the list is short."""
        s, p, drawn = self.s, self.p, []
        if len(self.good) < 2 * p["samples"]:
            self.good = [variable for variable in self.good if self.gain(variable) > 0]
        if not (good := self.good):
            return None
        samples = 1 if s.uniform() < p["noise"] else p["samples"]
        if len(good) < samples:
            return self.best_of(good)
        while good and len(drawn) < samples:
            index = s.below(len(good))
            drawn.append(good[index]) if self.gain(good[index]) > 0 else _take(good, index)
        return self.best_of(drawn) if drawn else None

    def best_of(self, variables):
        return max(variables, key=lambda variable: (self.gain(variable), -self.flipped_at[variable]))

    def moves(self):
        s, p = self.s, self.p
        while True:
            if (variable := self.good_variable()) is None:
                self.share_weights() if self.is_shared else self.change_weights()
                variables = s.variables(s.candidates[s.below(len(s.candidates))])
                variable = (
                    variables[s.below(len(variables))] if s.uniform() < p["walk"] else self.best_of(variables)
                )
            s.flip(variable)
            self.flipped_at[variable] = s.step + 1
            self.list_good()
            self.note_cost(s.step + 1)
            yield

    def raise_hard(self):
        for clause in self.s.violated[True]:
            self.weight[clause] += self.p["hard_step"]

    def share_weights(self):
        self.raise_hard()
        if self.cost() >= self.s.best_cost:
            self.shared_weight = self.p["growth"] * (self.shared_weight + 1)
        if self.shared_weight > 2**30:
            self.shared_weight, self.good = self.shared_weight / 2**20, []
            for clause in self.hard:
                self.weight[clause] = math.ceil(self.weight[clause] / 2**20)
        self.list_good()

    def smooth(self, clauses, step):
        for clause in clauses:
            if self.s.true_variables(clause) and self.weight[clause] > step:
                self.weight[clause] -= step

    def change_weights(self):
        s, p = self.s, self.p
        is_raised = any(self.weight[clause] > 1 for clause in self.hard)
        if s.try_best < math.inf and is_raised and s.uniform() < p["hard_smoothing"]:
            self.smooth(self.hard, p["hard_step"])
        else:
            self.raise_hard()
        if not self.hard or self.cost() >= s.best_cost:
            if s.uniform() < p["soft_smoothing"]:
                self.smooth(self.soft, p["soft_step"])
            elif not s.violated[True]:
                for clause in s.violated[False]:
                    if self.weight[clause] < self.base[clause] + p["cap"]:
                        self.weight[clause] += p["soft_step"]
        self.list_good()
