"""The decimating solvers: each is a set of equations and a few defaults."""

from ksatlab.base.parameters import PROBABILITY, Parameter, choice, integer, real
from ksatlab.solvers.interface import Title
from ksatlab.solvers.message.decimation import Scheme
from ksatlab.solvers.message.rsp import RelaxedSurveyPropagation
from ksatlab.solvers.message.solver import decimating_solver
from ksatlab.solvers.message.sp import SurveyPropagation, WarningPropagation
from ksatlab.solvers.message.spy import FiniteYSurveyPropagation
from ksatlab.solvers.message.temperature import LARGEST, TRACK

_Y = real(0, 1000, above=True)
# This finisher starts too cold to undo what decimation has found, then retries hotter, and ends by itself.
_ANNEALING = {"name": "annealing", "hot": 0.12, "cold": 0.04, "sweeps": 1000, "reheat": 1.6, "coolings": 4}

WP = decimating_solver(
    "wp",
    "Warning-inspired decimation: fixes the variables that get more warnings for one value than for the other",
    lambda params: Scheme(WarningPropagation, allows_violations=False),
    revision=2,
    fraction=0.01,
    max_sweeps=200,
    title=Title("WID"),
)
SID = decimating_solver(
    "sid",
    "Survey-inspired decimation: fixes the most biased variables until the surveys become trivial",
    lambda params: Scheme(SurveyPropagation, allows_violations=False),
    revision=2,
    fraction=0.005,
    title=Title("SID"),
)
BSP = decimating_solver(
    "bsp",
    "Backtracking survey propagation: like sid, but some rounds release the least supported of the fixed variables",
    lambda params: Scheme(
        SurveyPropagation,
        allows_violations=False,
        release_probability=params["r"] / (1 + params["r"]),
        alternates=params.get("schedule") == "alternating",
        ranks_by_certainty=params.get("ranking") == "certainty",
    ),
    Parameter(
        "r", real(0, 0.99), 0.8, "the number of rounds that release variables for each round that fixes some"
    ),
    Parameter(
        "ranking",
        choice("bias", "certainty"),
        "bias",
        "how variables are ranked: bias is |P(true) − P(false)|, and certainty is 1 − min(P(true), P(false))",
        added_later=True,
    ),
    Parameter(
        "schedule",
        choice("random", "alternating"),
        "random",
        "whether the rounds that release variables come at random or evenly spaced",
        added_later=True,
    ),
    revision=2,
    fraction=0.005,
    title=Title("BSP", {"r": "r"}),
)
SPY = decimating_solver(
    "spy",
    "Decimation by survey propagation at finite y (SP-Y), for formulas whose best assignments violate few clauses",
    lambda params: Scheme(FiniteYSurveyPropagation, allows_violations=True, release_probability=params["r"]),
    Parameter(
        "y",
        _Y.or_words(TRACK, LARGEST),
        TRACK,
        "a conflict is penalised by the factor exp(-2y); track follows y*, where the complexity vanishes, "
        "and largest takes the largest y that converges",
    ),
    Parameter("r", real(0, 0.49), 0.2, "the probability that a round releases variables"),
    revision=2,
    fraction=0.01,
    max_sweeps=200,
    damping=0.3,
    finisher=_ANNEALING,
    whole_after=7000.0,
    title=Title("SP-Y", {"y": "y", "r": "r"}),
)
_RSP_Y = Parameter(
    "y",
    _Y.or_words(LARGEST),
    LARGEST,
    "a violated clause of weight w is penalised by the factor exp(-w·y); "
    "largest takes the largest y that converges",
)
RSP = decimating_solver(
    "rsp",
    "Relaxed survey propagation with decimation, for MaxSAT",
    lambda params: Scheme(RelaxedSurveyPropagation, allows_violations=True),
    _RSP_Y,
    Parameter(
        "rho",
        PROBABILITY,
        1.0,
        "the weight of an unconstrained variable: 0 gives belief propagation, and 1 survey propagation",
    ),
    Parameter(
        "batch", integer(1).or_none(), 100, "the maximum number of variables that are fixed in one round"
    ),
    revision=2,
    weights=True,
    fraction=0.004,
    threshold=0.5,
    by_k={"threshold": {7: 0.2}},  # Longer clauses leave hardly any bias above 0.5 in the first round.
    damping=0.3,
    max_sweeps=200,
    finisher=_ANNEALING,
    whole_after=7000.0,
    title=Title("RSP", {"y": "y"}),
)
BP = decimating_solver(
    "bp",
    "Belief-propagation-guided decimation",
    lambda params: Scheme(RelaxedSurveyPropagation, allows_violations=True),
    _RSP_Y,
    revision=2,
    weights=True,
    fraction=0.01,
    max_sweeps=200,
    damping=0.2,
    title=Title("BP", {"y": "y"}),
)
