import pytest

import ksatlab
from ksatlab.solvers.registry import load_plugin
from tests.solvers.test_layouts import FORMULAS, assert_same_on_all_layouts
from tests.solvers.test_own_rules import EXAMPLES, RULES

BUILT_IN = (
    "walksat",
    "walksat_lm",
    "probsat",
    "novelty_plus",
    "adaptive_novelty",
    "fms",
    "asat",
    "random_walk",
    "schoening",
)


@pytest.mark.parametrize("name", [*BUILT_IN, *RULES])
def test_every_rule_that_has_a_choice_takes_one_course(name):
    if name in RULES:
        load_plugin(EXAMPLES / RULES[name])
    wide = [ksatlab.generate(5, 8200, 0.9)] * (name == "probsat")  # whose words need 32 bits
    assert_same_on_all_layouts(name, FORMULAS + wide)
