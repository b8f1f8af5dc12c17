"""The decimating solvers: each is a set of equations and a few defaults."""

from ksatlab.base.parameters import PROBABILITY, Parameter, choice, integer, real
from ksatlab.solvers.message.decimation import Scheme
from ksatlab.solvers.message.rsp import RelaxedSurveyPropagation
from ksatlab.solvers.message.solver import decimating_solver
from ksatlab.solvers.message.sp import SurveyPropagation, WarningPropagation
from ksatlab.solvers.message.spy import FiniteYSurveyPropagation
from ksatlab.solvers.message.temperature import LARGEST, TRACK

_Y = real(0, 1000, above=True)
# It starts too cool to melt what decimation has built, then tries hotter, and ends by itself.
_ANNEALING = {"name": "annealing", "hot": 0.12, "cold": 0.04, "sweeps": 1000, "reheat": 1.6, "coolings": 4}

WP = decimating_solver(
    "wp",
    "Warning-inspired decimation: fixes the variables that warnings push one way",
    lambda params: Scheme(WarningPropagation, allows_violations=False),
    revision=1,
    fraction=0.01,
    max_sweeps=200,
)
SID = decimating_solver(
    "sid",
    "Survey-inspired decimation: fixes the most biased variables until the surveys vanish",
    lambda params: Scheme(SurveyPropagation, allows_violations=False),
    revision=1,
    fraction=0.005,
)
BSP = decimating_solver(
    "bsp",
    "Backtracking survey propagation: as sid, but also releases the least supported variables",
    lambda params: Scheme(
        SurveyPropagation,
        allows_violations=False,
        release_chance=params["r"] / (1 + params["r"]),
        alternates=params.get("schedule") == "alternating",
        ranks_by_certainty=params.get("ranking") == "certainty",
    ),
    Parameter("r", real(0, 0.99), 0.8, "releasing rounds per fixing round"),
    Parameter(
        "ranking",
        choice("bias", "certainty"),
        "bias",
        "|P(true) − P(false)|, or 1 − the lesser of the two",
        is_addition=True,
    ),
    Parameter(
        "schedule",
        choice("random", "alternating"),
        "random",
        "how releasing rounds are placed",
        is_addition=True,
    ),
    revision=1,
    fraction=0.005,
)
SPY = decimating_solver(
    "spy",
    "SP-Y decimation, for formulas with few violated clauses at best",
    lambda params: Scheme(FiniteYSurveyPropagation, allows_violations=True, release_chance=params["r"]),
    Parameter("y", _Y.or_words(TRACK, LARGEST), TRACK, "a conflict costs exp(-2y); track follows y*"),
    Parameter("r", real(0, 0.49), 0.2, "chance that a round releases variables"),
    revision=1,
    fraction=0.01,
    max_sweeps=200,
    damping=0.3,
    finisher=_ANNEALING,
    whole_after=7000.0,
)
_RSP_Y = Parameter("y", _Y.or_words(LARGEST), LARGEST, "a violated clause of weight w costs exp(-w·y)")
RSP = decimating_solver(
    "rsp",
    "Relaxed survey propagation with decimation, for MaxSAT",
    lambda params: Scheme(RelaxedSurveyPropagation, allows_violations=True),
    _RSP_Y,
    Parameter(
        "rho", PROBABILITY, 1.0, "weight of a free variable: 0 is belief propagation, 1 survey propagation"
    ),
    Parameter("batch", integer(1).or_none(), 100, "the most variables fixed in a round"),
    revision=1,
    weights=True,
    fraction=0.004,
    threshold=0.5,
    damping=0.3,
    max_sweeps=200,
    finisher=_ANNEALING,
    whole_after=7000.0,
)
BP = decimating_solver(
    "bp",
    "Belief-propagation-guided decimation",
    lambda params: Scheme(RelaxedSurveyPropagation, allows_violations=True),
    _RSP_Y,
    revision=1,
    weights=True,
    fraction=0.01,
    max_sweeps=200,
    damping=0.2,
)
