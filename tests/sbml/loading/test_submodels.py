"""A submodel means in the whole what it means alone."""

import subprocess
import sys

import pytest
from pytest import approx

from hybridcli.errors import InputError
from hybridcli.sbml import build_network, read_model
from tests.sbml import writing as w

AVOGADRO = 6.02214076e23
BIRTH = w.species("X", 100), w.reaction("-> X", "3")
FIVE = w.parameter("five", 5)
SUB = w.submodel("s", "part")


def firings(built):
    return {
        id: (approx(rate), change)
        for channel, rate in zip(built.channels, w.rates(built), strict=True)
        for id, change in w.by_id(built, channel.changes).items()
    }


def test_each_model_has_its_own_conversion_factor():
    inner = w.definition("inner", *BIRTH)
    part = w.definition("part", *BIRTH, FIVE, w.submodel("t", "inner"), conversionFactor="five")
    two = w.parameter("two", 2)
    text = w.composed(*BIRTH, two, SUB, definitions=[part, inner], conversionFactor="two")
    assert firings(w.network(text)) == {"X": (3, 2), "s__X": (3, 5), "s__t__X": (3, 1)}


def test_a_conversion_factor_that_is_replaced_through_a_port():
    port = w.tag("comp:listOfPorts", '<comp:port comp:id="way" comp:idRef="five"/>')
    part = w.definition("part", *BIRTH, FIVE, conversionFactor="five")
    part = part.replace("</comp:modelDefinition>", f"{port}</comp:modelDefinition>")
    seven = replacing(w.parameter("seven", 7), 'comp:portRef="way"')
    assert firings(w.network(w.composed(seven, SUB, definitions=[part]))) == {"s__X": (3, 7)}


def replacing(element, target):
    replaced = f'<comp:replacedElement comp:submodelRef="s" {target}/>'
    return element.replace(">", f">{w.tag('comp:listOfReplacedElements', replaced)}", 1)


def test_units_reach_down_to_submodels_that_declare_none():
    inner = w.definition("inner", *BIRTH)
    elements = *BIRTH, w.unit("u", "item", 3), w.submodel("t", "inner")
    part = w.definition("part", *elements, substanceUnits="u", extentUnits="u")
    top = *BIRTH, w.unit("u", "mole", -21), SUB
    built = w.network(w.composed(*top, definitions=[part, inner], substanceUnits="u"))
    assert [w.starting(built, id) for id in ("X", "s__X", "s__t__X")] == [60221, 1e5, 1e5]
    assert w.rates(built) == approx([3e-21 * AVOGADRO, 3000, 3000])


def test_the_extent_unit_decides_what_one_firing_is(tmp_path):
    units = {"substanceUnits": "item", "extentUnits": "item"}
    (tmp_path / "part.xml").write_text(w.sbml(*BIRTH, FIVE, conversionFactor="five", **units))
    top = w.including("part.xml").replace('id="m"', 'id="m" extentUnits="mole"')
    (tmp_path / "top.xml").write_text(top)
    built = build_network(read_model(tmp_path / "top.xml"), stochastic=True)
    assert (firings(built), built.notices) == ({"sub__X": (3, 5)}, ())


DERIVATIVE = '<symbols xmlns="s" definition="http://en.wikipedia.org/wiki/Derivative"/>'


def reading_a_rate(function):
    slope = w.annotated(w.function("slope", "lambda(a, NaN)"), DERIVATIVE)
    part = w.definition("part", *BIRTH, slope, w.parameter("r"), w.rule("r", f"{function}(X)"))
    scaled = replacing(w.species("Y", 0), 'comp:idRef="X" comp:conversionFactor="five"')
    slow = w.submodel("s", "part", timeConversionFactor="two", extentConversionFactor="five")
    return w.composed(FIVE, w.parameter("two", 2), scaled, slow, definitions=[part])


@pytest.mark.parametrize("function", ["rateOf", "slope"])
def test_rates_are_in_the_time_and_units_of_their_submodel(function):
    built = w.network(reading_a_rate(function), stochastic=False)
    assert (w.rates(built), w.starting(built, "s__r")) == ([7.5], approx(3))


@pytest.mark.parametrize(
    "imports",
    [
        "import libsbml, libsedml",
        "import libsedml, libsbml",
    ],
)
def test_flattening_beside_libsedml(tmp_path, imports):
    """In a process of its own, since the order of the imports is what matters."""
    (tmp_path / "m.xml").write_text(reading_a_rate("rateOf"))
    script = (
        f"{imports}; import sys; from hybridcli import simulate; "
        "print(simulate(sys.argv[1], method='ode', times=[1], select='s__r')['s__r'].item())"
    )
    command = [sys.executable, "-c", script, tmp_path / "m.xml"]
    assert float(subprocess.check_output(command, text=True)) == approx(3)


def test_a_function_calls_those_of_its_own_model():
    calls = w.function("f", "lambda(x, 2 * x)"), w.function("g", "lambda(x, f(x))")
    inner = w.definition("inner", *calls, BIRTH[0], w.reaction("-> X", "g(3)"))
    other = w.function("f", "lambda(x, 100 * x)")
    part = w.definition("part", other, w.submodel("t", "inner"))
    assert w.rates(w.network(w.composed(other, SUB, definitions=[part, inner]))) == [6]


def rescaled(*elements):
    slow = w.submodel("s", "part", timeConversionFactor="five", extentConversionFactor="five")
    return w.composed(FIVE, slow, definitions=[w.definition("part", *BIRTH, *elements)])


def test_elements_without_a_formula_have_no_effect():
    elements = [
        *(w.parameter(id, 0) for id in "pqr"),
        *(w.rate_rule("p", "0"), w.rule("q", "0"), w.initially("r", "0")),
        *(w.reaction("->", "0", id="idle"), w.tag("constraint", w.math("0"))),
        *(w.event("time > 1", delay="0", priority="0", r="0"), w.event("0", id="F", r="1")),
    ]
    built = w.network(rescaled(*elements).replace(w.math("0"), ""))
    assert (w.rates(built), built.rate_rules, built.events[0].delay) == ([3], (), None)


@pytest.mark.parametrize("operator", ["sep", "bvar", "degree", "semantics", "ci", "csymbol"])
def test_a_formula_that_is_not_mathml(operator):
    with pytest.raises(InputError):
        w.network(rescaled(w.reaction("X ->", f"<apply><{operator}/><ci>X</ci></apply>", id="Q")))


def test_a_time_unit_that_nothing_converts_gets_a_notice():
    part = w.definition("part", *BIRTH, w.unit("ms", "second", -3), timeUnits="ms")
    built = w.network(w.composed(SUB, definitions=[part], timeUnits="second"))
    assert w.rates(built) == [3]
    assert any("time unit of submodel s differs" in notice for notice in built.notices)


def test_omitted_attributes_in_an_external_model(tmp_path):
    bare = w.sbml(w.species("X", 4, constant=None, hasOnlySubstanceUnits=None), BIRTH[1], size=2)
    (tmp_path / "part.xml").write_text(bare.replace(' reversible="false"', ""))
    (tmp_path / "top.xml").write_text(w.including("part.xml"))
    built = build_network(read_model(tmp_path / "top.xml"), stochastic=True)
    assert w.rates(built) == [3]
    assert "Level 2's defaults" in built.notices[0]
