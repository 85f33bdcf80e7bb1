"""The parser of formulas, against an evaluator that shares nothing with it."""

import math
import operator
import random

import libsbml
import numpy as np
import pytest

from hybridcli import InputError
from hybridcli.model.expression import number, walk
from hybridcli.sbml.model import document_of
from hybridcli.sbml.reading import infix
from hybridcli.sbml.reading.infix import InfixReader
from hybridcli.sbml.reading.infix_syntax import Passage
from tests.protocols.models import birth_death, model, simulate
from tests.sbml import writing as w

VALUES = {"A": 3.0, "B": -2.0, "Pi": 7.0, "R.k": 0.5}
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}
LOGIC, RELATION, SUM, PRODUCT, PREFIX, POWER, ATOM = range(7)
BINARY = {
    "&&": (LOGIC, lambda a, b: bool(a) and bool(b)),
    "||": (LOGIC, lambda a, b: bool(a) or bool(b)),
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
    "%": (PRODUCT, lambda a, b: a - b * np.trunc(np.divide(a, b))),
    "^": (POWER, np.power),
}


def read(text, reader=None):
    reader = reader or InfixReader(document_of(birth_death().text), {"x": "Pi"})
    return reader.read(Passage.of("--define", text), lambda name, _: number(VALUES[name]))


def random_formula(rng, depth):
    """Its text, how tightly that binds, and its value. Brackets are added where they are needed."""

    def operand(least):
        text, binding, value = random_formula(rng, depth - rng.randint(1, 2))
        return f"({text})" if binding < least or rng.random() < 0.1 else text, float(value)

    space = rng.choice(["", " "])
    match rng.choice(["binary"] * 5 + ["chain"] * 2 + ["prefix", "call"]) if depth > 0 else "atom":
        case "binary":
            binding, apply = BINARY[sign := rng.choice(list(BINARY))]
            (a, x), (b, y) = operand(binding + (sign == "^")), operand(binding + (sign != "^"))
            return space.join([a, sign, b]), binding, apply(x, y)
        case "chain":
            (text, last), holds = operand(SUM), True
            for sign in rng.choices(list(RELATIONS), k=rng.randint(1, 3)):
                following, value = operand(SUM)
                text, holds = (
                    space.join([text, sign, following]),
                    holds & RELATIONS[sign](last, value),
                )
                last = value
            return text, RELATION, holds
        case "prefix":
            text, value = operand(PREFIX)
            return rng.choice([(f"-{text}", PREFIX, -value), (f"!{text}", PREFIX, value == 0)])
        case "call":
            (a, x), (b, y), (c, z) = (operand(LOGIC) for _ in range(3))
            calls = [(f"abs({a})", abs(x)), (f"piecewise({a}, {b},{c})", x if y != 0 else z)]
            text, value = rng.choice(calls)
            return text, ATOM, value
    text = rng.choice([*VALUES, "0", "1", "2", "2.5", ".5", "3e0"])
    return text, ATOM, VALUES.get(text) or float(text)


def test_random_formulas_have_the_value_of_their_tree():
    rng, reader = random.Random(1), InfixReader(document_of(birth_death().text), {"x": "Pi"})
    with np.errstate(all="ignore"):
        for _ in range(4000):
            text, _, value = random_formula(rng, 5)
            got = read(text, reader).value
            assert got == pytest.approx(float(value), rel=1e-12, nan_ok=True), text


OF_SBML = [name for name in infix._FUNCTIONS if name != "geometric"]


@pytest.mark.parametrize("name", [*OF_SBML, *infix._OF_ONE_OPERAND, "SIN", "Log10"])
def test_a_function_means_what_it_does_to_libsbml(name):
    translator, compared = document_of(birth_death().text).translator, 0
    for arguments in ("0.5", "1.5", "2, 0.5", "0.5, 2, 0, 1"):
        try:
            ours = read(f"{name}({arguments})")
        except InputError:
            continue
        compared += 1
        if tree := libsbml.parseL3Formula(f"{name}({arguments})"):
            assert ours is translator.copy(number).translate(tree, {})
    assert compared or name == "delay"


@pytest.mark.parametrize(
    "text", ["2^3^2", "-2^2", "2^-1*4", "1 || 0 && 0", "!0 == 2", "-7 % 3", "1 <> 2"]
)
def test_so_does_the_order_of_operators(text):
    translator = document_of(birth_death().text).translator
    assert read(text) is translator.translate(libsbml.parseL3Formula(text), {})


@pytest.mark.parametrize("text", ["poisson(20) % 2", "7 % poisson(2)", "0 < normal(0, 1) <= 1 < 2"])
def test_an_operand_is_drawn_once(text):
    assert sum(node.op.startswith("draw") for node in walk([read(text)])) == 1


def test_brackets_may_be_as_deep_as_a_formula_is_long():
    assert read("(" * 9000 + "A" + ")" * 9000).value == 3


def test_mixed_logic_without_brackets_gets_a_notice():
    for condition, is_noticed in (
        ("0 || 1 && 1", True),
        ("0 || (1 && 1)", False),
        ("1 && 1 || 0", False),
    ):
        notices = []
        simulate(birth_death(), notices, method="ode", times=[0], define={"c": condition})
        assert any("(a || b) && c" in each for each in notices) == is_noticed


def test_a_name_hides_a_constant_unless_it_is_spelt_as_that():
    names = ("Pi", "Inf", "time", "avogadro")
    named = model(*(w.parameter(f"p{n}", n + 2, name=name) for n, name in enumerate(names)))
    notices, formulas = [], ["Pi", "pi", "Inf", "time", '"time"', "avogadro"]
    define = {f"d{n}": f"{formula} + 0 * time" for n, formula in enumerate(formulas)}
    results = simulate(named, notices, method="ode", times=[1], define=define, select=list(define))
    assert results.trajectories.ravel().tolist() == [2, math.pi, 3, 1, 4, 6.02214179e23]
    assert sum("read as SBML's constant" in each for each in notices) == 1
