import numpy as np
import pytest

from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import TIME, apply, number, substitute
from hybridcli.model.intervals import enclose
from hybridcli.model.mean_value_form import enclose_tightly

AGE = apply("max", TIME - 1, 0)
PULSE = (1 - apply("exp", -0.1 * AGE)) * apply("exp", -AGE)
SATURATED = TIME / (0.01 + TIME)
FORMULAS = {
    "saturated": SATURATED,
    "pulse": (PULSE / (1 + PULSE / 0.01)) ** 3.1,
    "kinks": apply("min", TIME * TIME, 2, 3 - TIME) * apply("abs", TIME - 1.5),
    "waves": apply("sin", 5 * TIME) * apply("cos", TIME) - TIME,
    "a pole": TIME / (TIME - 1.2345),
    "a root": apply("sqrt", TIME) - TIME,
    "a jump": apply("floor", TIME) * TIME - TIME * TIME,
    "a choice": apply("if", apply("lt", TIME, 1), TIME, 5) - TIME,
}


def bounds(method, formula, start, end):
    return evaluate(method([formula], {TIME: (number(start), number(end))})[0], [])


def values(formula, start, end):
    moments = np.linspace(start, end, 21)
    return evaluate([substitute([formula], {TIME: number(t)})[0] for t in moments], [])


@pytest.mark.parametrize("name", FORMULAS)
def test_the_bounds_hold_and_are_never_wider(name):
    rng, formula = np.random.default_rng(1), FORMULAS[name]
    for start in (0, *rng.uniform(0, 3, 100)):
        end = start + 10 ** rng.uniform(-3, 0.3)
        low, high = bounds(enclose_tightly, formula, start, end)
        plain_low, plain_high = bounds(enclose, formula, start, end)
        seen = values(formula, start, end)
        assert plain_low <= low <= min(seen) + 1e-14
        assert max(seen) - 1e-14 <= high <= plain_high


@pytest.mark.parametrize("name", ["saturated", "pulse"])
def test_over_a_short_range_they_are_nearly_the_true_ones(name):
    box = FORMULAS[name], 3, 3.00001
    true = np.ptp(values(*box))
    assert np.ptp(bounds(enclose_tightly, *box)) < 1.01 * true
    assert np.ptp(bounds(enclose, *box)) > 5 * true
