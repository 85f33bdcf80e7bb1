import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridcli.jit import Instance, Program, Real
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import TIME, apply, number, parameter, variable
from hybridcli.model.network import Network, Parameter
from hybridcli.model.operations import OPERATIONS
from hybridcli.solvers.formulas import Formulas
from hybridcli.solvers.inputs import Inputs
from validation.ensembles import simulate
from validation.networks import network

SPECIES = "ABCD"
sides = st.lists(st.sampled_from(SPECIES), max_size=2)


@st.composite
def networks(draw):
    """No reaction with reactants adds molecules, so none explodes."""
    reactions = []
    for _ in range(draw(st.integers(1, 5))):
        taken = draw(sides)
        made = draw(sides)[: len(taken) or 1]
        constant = draw(st.sampled_from([0.5, 5, 50])) * 200.0 ** (1 - len(taken))
        law = " * ".join([str(constant), *taken]) if draw(st.integers(0, 4)) else "300"
        left, right = (" + ".join(f"{s.count(x)} {x}" for x in sorted({*s})) for s in (taken, made))
        reactions.append(f"{left} -> {right}: {law}")
    return network(*reactions, **{x: draw(st.sampled_from([0, 3, 40, 5000])) for x in SPECIES})


methods = st.sampled_from(
    [
        {"method": "ssa"},
        {"eps": 1.0},
        {"eps": 1.0, "partition": "bound", "scheme": "burrage"},
        {"method": "cle"},
        {"fast": ("R0",), "scheme": "implicit"},
    ]
)


@settings(max_examples=20)
@given(networks(), methods)
def test_counts_stay_non_negative_and_laws_hold(model, options):
    assert simulate(model, np.linspace(0, 1, 11), 16, **options).broken_invariants() == []


@settings(max_examples=5)
@given(networks(), st.lists(st.text(min_size=1), min_size=4, max_size=4, unique=True))
def test_ids_change_nothing(model, names):
    renamed = replace(
        model,
        variables=tuple(replace(v, id=n) for v, n in zip(model.variables, names, strict=True)),
        channels=tuple(replace(c, id=names[0] + c.id, reaction=names[1]) for c in model.channels),
        observables=dict(zip(names, model.observables.values(), strict=True)),
    )
    assert (simulate(renamed, 1, 8).final == simulate(model, 1, 8).final).all()


_ARITY = dict.fromkeys(["sub", "div", "pow", "rem", "lt", "le", "eq"], 2)
_ARITY |= dict.fromkeys(["add", "mul", "min", "max", "and", "or", "xor", "if"], 3)
numbers = st.sampled_from([0.0, 1.0, 2.0, -1.0, 0.5, -2.5, 3.0, 1e-3, 40.0, math.inf, math.nan])
leaves = st.sampled_from([variable(0), variable(1), parameter(0), TIME]) | numbers.map(number)


def operations(operands):
    def of(name):
        count = _ARITY.get(name, 1)
        return st.lists(operands, min_size=count, max_size=count).map(lambda a: apply(name, *a))

    return st.sampled_from(sorted(OPERATIONS)).flatmap(of)


def compiled(expressions, states, tabled):
    model = Network("", True, (), (Parameter("p", 1.5),), ())
    program = Program(len(states))
    inputs, x = Inputs(program, model), program.state(Real, 2)
    out = program.state(Real, len(expressions))
    with program.main():
        for k, value in Formulas(inputs, expressions, tabled).at(x, Real.of(0.7)):
            out[k] = value
    program.compile()
    memory = Instance(program, {inputs.array: inputs.values()})
    memory[x][:] = np.transpose(states)
    memory()
    return memory[out].T


def assert_compiles_right(expressions, states, tabled):
    plain = np.array([evaluate(expressions, [1.5], state, 0.7) for state in states])
    assert compiled(expressions, states, tabled) == pytest.approx(plain, rel=1e-12, nan_ok=True)


@settings(max_examples=40)
@given(
    st.lists(st.recursive(leaves, operations, max_leaves=6), min_size=5, max_size=10),
    st.lists(st.tuples(numbers, numbers), min_size=4, max_size=4),
    st.booleans(),
)
def test_compiled_expressions_equal_a_plain_evaluator(expressions, states, tabled):
    assert_compiles_right(expressions * 3, states, tabled)


def test_every_operation_compiles():
    operands = [variable(0), variable(1), TIME]
    expressions = [apply(name, *operands[: _ARITY.get(name, 1)]) for name in OPERATIONS]
    states = [(0.3, 2.0), (-2.5, 3.0), (4.0, -0.5), (0.0, 0.0)]
    assert_compiles_right(expressions, states, tabled=False)
