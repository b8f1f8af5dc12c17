"""The focused move rules."""


def random_walk(s):
    while True:
        yield s.flip(s.focused_variable())


def walksat(s, noise):
    while True:
        variables = s.variables(s.violated_clause())
        least, ties = float("inf"), 0
        for variable in variables:
            if s.breaks(variable) < least:
                least, ties = s.breaks(variable), 0
            if s.breaks(variable) == least:
                ties += 1
                if s.below(ties) == 0:
                    chosen = variable
        if least > 0 and s.uniform() < noise:
            chosen = variables[s.below(len(variables))]
        yield s.flip(chosen)


def fms(s, eta):
    while True:
        variable = s.focused_variable()
        if s.uniform() < eta ** max(s.delta(variable), 0):
            s.flip(variable)
        yield


def asat(s, p):
    while True:
        variable = s.focused_variable()
        if s.uniform() < p or s.delta(variable) <= 0:
            s.flip(variable)
        yield


def fms_plus(s, eta, b):
    while True:
        variable = s.focused_variable()
        s.value[variable] = not s.value[variable]
        singly = sum(
            s.weights[clause] for clause in s.holding[variable] if len(s.true_variables(clause)) == 1
        )
        s.value[variable] = not s.value[variable]
        rise = s.delta(variable) + b * singly
        if rise <= 0 or s.uniform() < eta**rise:
            s.flip(variable)
        yield


def chainsat(s, p1, p2):
    following = None
    while True:
        variable, following = following, None
        if variable is None:
            variable = s.focused_variable()
            s.chain_starts += 1
        delta = s.delta(variable)
        if delta == 0 or (delta < 0 and s.uniform() < p1):
            s.flip(variable)
        elif delta > 0 and s.uniform() >= p2:
            critical = s.critical(variable)
            variables = s.variables(critical[s.below(len(critical))])
            if len(variables) > 1:
                variables[variables.index(variable)] = variables[-1]
                following = variables[s.below(len(variables) - 1)]
        yield
