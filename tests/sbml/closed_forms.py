"""Small models whose mean and variance are known, one for each thing that a reader can get wrong.

Populations are large enough for the paper's partition to diffuse them wherever `diffuses` is set.
"""

from dataclasses import dataclass
from math import comb, cos, e, exp, pi, sqrt

from tests.sbml import writing as w
from tests.sbml.writing import event, parameter, rate_rule, reaction, rule, solute, species

AVOGADRO = 6.02214076e23


@dataclass(frozen=True)
class Case:
    text: str
    t_end: float
    moments: dict  # by id, the mean and variance of its count at `t_end`
    ode: dict | None  # by id, where it is not the mean; None where the model has no ODE solution
    diffuses: bool
    options: dict


def case(t_end, moments, *elements, ode=(), diffuses=False, options=(), **attributes):
    text = w.sbml(*elements, **attributes)
    return Case(text, t_end, moments, None if ode is None else dict(ode), diffuses, dict(options))


def poisson(mean, start=0, size=1):
    return start + size * mean, size**2 * mean


def binomial(n, p):
    return n * p, n * p * (1 - p)


def exactly(value):
    return value, 0


def made_at(rate, start=0):
    return species("X", start), reaction("-> X", rate, id="make")


def counting(trigger, **more):
    return parameter("n", 0), event(trigger, n="n + 1", **more)


def _replacing_part():
    part = w.contents(species("Y", 5), reaction("Y ->", "Y"))
    definition = w.tag("comp:modelDefinition", part, id="part")
    replaced = w.tag("comp:replacedElement", **{"comp:submodelRef": "sub", "comp:idRef": "Y"})
    listed = w.tag("comp:listOfReplacedElements", replaced)
    elements = species("X", 600).replace("></", f">{listed}</"), w.submodel("sub", "part")
    after = w.tag("comp:listOfModelDefinitions", definition)
    return case(1, {"X": binomial(600, 1 / e)}, *elements, packages=w.COMP, after=after)


CONSTRUCTS = {
    "a local parameter hides a global one": case(
        1,
        {"X": binomial(600, exp(-0.5))},
        *(species("X", 600), parameter("k", 9), reaction("X ->", "k * X", k=0.5)),
        diffuses=True,
    ),
    "boundary and constant species are not used up, even at zero": case(
        2,
        {"X": poisson(10), "Source": exactly(0), "Fuel": exactly(2.5)},
        species("Source", 0, boundaryCondition=True),
        species("Fuel", 2.5, boundaryCondition=True, constant=True),
        *(species("X", 0), reaction("Source + Fuel -> X", "2 * Fuel")),
    ),
    "transport between compartments moves amounts": case(
        1,
        {"A": binomial(800, exp(-0.5)), "B": (800 - 800 * exp(-0.5), binomial(800, exp(-0.5))[1])},
        w.tag("compartment", id="nucleus", size=0.1, constant=True),
        *(solute("A", 200), solute("B", 0, compartment="nucleus"), reaction("A -> B", "2 * A")),
        size=4,
        diffuses=True,
    ),
    "a growing compartment dilutes": case(
        3,
        {"X": binomial(900, 1 / 4)},
        *(solute("X", 900), rate_rule("cell", "1"), reaction("X ->", "X")),
        diffuses=True,
    ),
    "a compartment follows a rule": case(
        1, {"X": poisson(20 * (e - 1))}, *made_at("20 * cell"), rule("cell", "exp(time)")
    ),
    "an event resizes a compartment": case(
        2,
        {"X": binomial(900, exp(-1.25))},
        *(solute("X", 900), reaction("X ->", "X"), event("time >= 1", cell="4")),
        diffuses=True,
    ),
    "a conversion factor": case(
        1,
        {"X": poisson(300, start=3000, size=3)},
        *(*made_at("300", 3000), parameter("f", 3)),
        conversionFactor="f",
        diffuses=True,
    ),
    "a fractional stoichiometry": case(
        1,
        {"X": poisson(40, size=0.25)},
        *(species("X", 0), reaction("-> 0.25 X", "40")),
    ),
    "tenths add up to a whole molecule": case(
        9,
        {"X": exactly(0), "Y": exactly(10)},
        *(species("X", 1), species("Y", 0), reaction("0.1 X -> Y", "10")),
        ode={"X": -8, "Y": 90},
    ),
    "a stoichiometry is read at each firing": case(
        2,
        {"X": (50 * 2**2 / 2, 50 * 2**3 / 3)},
        *(species("X", 0), reaction("-> n X", "50"), rule("n", "time")),
    ),
    "a stoichiometry reads the count that it changes": case(
        1,
        {"X": (100 / e, 100**2 / e * (1 - 1 / e))},
        *(species("X", 100), reaction("n X ->", "1"), rule("n", "X")),
    ),
    "a rate rule drives a propensity": case(
        2,
        {"X": poisson(300 * (1 - exp(-2)), 500), "k": exactly(300 * exp(-2))},
        *(*made_at("k", 500), parameter("k", 300), rate_rule("k", "-k")),
        diffuses=True,
    ),
    "a stiff rate rule": case(
        10, {"X": poisson(50)}, *made_at("k"), parameter("k", 0), rate_rule("k", "1e8 * (5 - k)")
    ),
    "a rate rule integrates a count": case(
        1,
        {"y": (600 * (1 - 1 / e), 600 * (2 - 4 / e - (1 - 1 / e) ** 2))},
        *(species("X", 600), reaction("X ->", "X"), parameter("y", 0), rate_rule("y", "X")),
        diffuses=True,
    ),
    "rateOf, avogadro and a reaction's rate in rules": case(
        1,
        {"y": (-3 * 600 / e, 9 * binomial(600, 1 / e)[1])},
        *(species("X", 600), reaction("X ->", "X"), parameter("y")),
        rule("y", "rateOf(X) - 2 * R * avogadro / 6.02214179e23"),
        diffuses=True,
    ),
    "a submodel's species is replaced": _replacing_part(),
}

EVENTS = {
    "values from the trigger time or from the execution": case(
        3,
        {"early": poisson(200, 300), "late": poisson(500, 300)},
        *(*made_at("200", 300), parameter("early", 0), parameter("late", 0)),
        event("time >= 1", delay="1.5", early="X"),
        event("time >= 1", "F", delay="1.5", flags="useValuesFromTriggerTime", late="X"),
        diffuses=True,
    ),
    "priorities order events": case(
        2,
        {"X": exactly(22)},
        *made_at("0", 10),
        event("time > 1", "E", None, "1", "useValuesFromTriggerTime", X="2 * X"),
        event("time > 1", "F", None, "2", "useValuesFromTriggerTime", X="X + 1"),
    ),
    "equal priorities draw lots in each run": case(
        2,
        {"last": binomial(1, 0.5)},
        parameter("last", 7),
        *(event("time > 1", f"E{i}", priority="1", last=str(i)) for i in (0, 1)),
        ode=None,
    ),
    "a firing cancels an event that is not persistent": case(
        2,
        {"n": binomial(1, 1 / e)},
        *(species("X", 1), reaction("X ->", "X")),
        *counting("X > 0.5", delay="1", flags="persistent initialValue"),
        ode={"n": 0},
    ),
    "initial values of triggers, and an event at the very end": case(
        2,
        {"n": exactly(101)},
        *counting("time >= 0", flags="initialValue"),
        event("time >= 0", "F", n="n + 10"),
        event("time >= 2", "G", n="n + 100"),
    ),
    "many delayed events wait at once": case(
        2,
        {"n": poisson(30)},
        *(*made_at("60"), parameter("seen", 0), event("X > seen", "F", seen="X")),
        *counting("X > seen", delay="1.5", flags="useValuesFromTriggerTime"),
        ode=None,
    ),
    "an event revives an extinct population, rounded": case(
        31,
        {"X": binomial(701, 1 / e)},
        *(species("X", 3), reaction("X ->", "X"), event("time >= 30", X="700.6")),
        ode={"X": 700.6 / e},
        diffuses=True,
    ),
    "an event changes the total of a conservation law": case(
        2,
        {"total": exactly(900)},
        *(species("A", 600), species("B", 600), reaction("A <-> B", "A - B"), parameter("total")),
        *(rule("total", "A + B"), event("time >= 1", A="A - 300")),
        diffuses=True,
    ),
    "a rising count triggers at its crossing": case(
        3,
        {"at": (1, 1 / 400), "seen": exactly(700)},
        *(*made_at("400", 300), parameter("at", 0), parameter("seen", 0)),
        event("X >= 700", at="time", seen="X"),
        diffuses=True,
    ),
    "a count passes through an equality": case(
        3,
        {"at": (1, 1 / 400)},
        *(*made_at("400", 300), parameter("at", 0), event("X == 700", at="time")),
        ode=None,
        diffuses=True,
    ),
    "a falling count stops its own decay": case(
        3,
        {"X": exactly(400)},
        *(species("X", 900), parameter("k", 1), reaction("X ->", "k * X")),
        event("X <= 400", k="0"),
        diffuses=True,
    ),
    "a drawn start is rounded and shared": case(
        1,
        {"X": poisson(600 / e), "difference": exactly(0)},
        *(species("X"), reaction("X ->", "X"), *map(parameter, ("n", "difference"))),
        *(w.initially("n", "poisson(600)"), w.initially("X", "n + 0.3")),
        w.initially("difference", "floor(X) - n"),
        packages=w.DISTRIB,
        ode=None,
        diffuses=True,
    ),
    "a drawn rate constant differs between runs": case(
        1,
        {"X": (20, 20 + 20**2 / 12)},
        *(*made_at("k"), parameter("k"), w.initially("k", "uniform(10, 30)")),
        packages=w.DISTRIB,
        ode=None,
    ),
    "an event draws a share of a diffusing count": case(
        2,
        {"X": (250 + 200, 300 / 4 + 200 / 2 + 200)},
        *(*made_at("200", 300), event("time >= 1", X="binomial(X, 0.5)")),
        packages=w.DISTRIB,
        ode=None,
        diffuses=True,
    ),
    "a drawn delay": case(
        2,
        {"n": binomial(1, 1 - exp(-0.5))},
        *counting("time >= 1", delay="exponential(0.5)"),
        packages=w.DISTRIB,
        ode=None,
    ),
}

CLOCK = parameter("clock", 0), rate_rule("clock", "1")
RESET = event("time > 1000", "Reset", clock="0")  # keeps the clock a variable

TIME = {
    "a propensity oscillates": case(
        1, {"X": poisson(20 + (1 - cos(10)) * 2)}, *made_at("20 * (1 + sin(10 * time))")
    ),
    "a propensity starts late": case(7, {"X": poisson(20)}, *made_at("10 * max(0, time - 5)")),
    "a brief pulse": case(
        100,
        {"X": poisson(250, 400)},
        *made_at("piecewise(2.5e7, time > 37.3 && time < 37.30001, 0)", 400),
        diffuses=True,
    ),
    "a train of pulses through a function and a rule": case(
        100,
        {"X": poisson(25)},
        w.function("phase", "lambda(t, p, t - p * floor(t / p))"),
        *(parameter("on"), rule("on", "piecewise(1, phase(time + 1, 4) < 0.001, 0)")),
        *made_at("1000 * on"),
    ),
    "a narrow smooth pulse": case(
        100, {"X": poisson(10 * sqrt(pi))}, *made_at("1e4 * exp(-((time - 37.3) / 0.001)^2)")
    ),
    "a pulse between two smooth steps": case(
        100,
        {"X": poisson(20)},
        *made_at("1000 * (tanh(1e4 * (time - 37.3)) - tanh(1e4 * (time - 37.31)))"),
    ),
    "a pulse on a clock that a rate rule drives": case(
        100,
        {"X": poisson(10)},
        *(*made_at("piecewise(1e4, clock > 37.3 && clock < 37.301, 0)"), *CLOCK, RESET),
    ),
    "a smooth pulse on a clock": case(
        100,
        {"X": poisson(10 * sqrt(pi)), "clock": exactly(100)},
        *(*made_at("1e3 * exp(-((clock - 37.3) / 0.01)^2)"), *CLOCK),
    ),
    "a train of smooth pulses": case(
        100,
        {"X": poisson(160 * pi * (comb(9000, 4500) / 2**9000))},
        *made_at("5 * sin(time / 8)^9000"),
    ),
    "a burst that is over just after the start": case(
        100, {"X": poisson(10)}, *made_at("1e9 * time * exp(-1e4 * time)")
    ),
    "a pulse at a time that an event sets": case(
        100,
        {"X": poisson(10)},
        *made_at("piecewise(1e4, abs(time - due) < 0.0005, 0)"),
        *(parameter("due", -1), event("time > 3", due="time + 34.3")),
    ),
    "brief windows of a sine": case(100, {"n": exactly(16)}, *counting("sin(time) > 0.99999999")),
    "a trigger on one instant": case(100, {"n": exactly(1)}, *counting("time == 37.3")),
    "a brief window on a rate rule": case(
        100, {"n": exactly(1)}, *counting("abs(clock - 37.3) < 1e-4"), *CLOCK, RESET
    ),
    "a rate rule grazes a threshold": case(
        100,
        {"n": exactly(1)},
        *(parameter("y", 0), rate_rule("y", "2 * (37.3 - time)")),
        *counting("y > 37.3^2 - 1e-4"),
    ),
    "an event schedules itself": case(
        10.05, {"n": exactly(100)}, *counting("time >= 0.1 * (n + 1)")
    ),
    "a window of time meets a condition on a count": case(
        2,
        {"n": binomial(1, 1 / e)},
        *(species("X", 1), reaction("X ->", "X")),
        *counting("time > 1 && time < 1.000001 && X > 0"),
        ode={"n": 1},
    ),
}

ZEPTOMOLE = w.unit("zmol", "mole", -21)
PER_ZEPTOMOLE = AVOGADRO * 1e-21
SETTLED = 0.5 + exp(-2) / 2

MOLECULES = {
    "nanomolar concentrations in a femtolitre": case(
        1,
        {"X": poisson(0.602214076 * 500, 602)},
        *(w.unit("nmol", "mole", -9), solute("X", 1000), reaction("-> X", "cell * 500")),
        size=1e-15,
        substanceUnits="nmol",
        ode={"X": 0.602214076 * 1500},
        diffuses=True,
    ),
    "an event assigns a concentration in the model's units": case(
        2,
        {"X": binomial(903, 1 / e)},
        *(ZEPTOMOLE, solute("X", 0), reaction("X ->", "cell * X"), event("time >= 1", X="0.5")),
        size=3,
        substanceUnits="zmol",
        ode={"X": 1.5 * PER_ZEPTOMOLE / e},
        diffuses=True,
    ),
    "a scale for undeclared units": case(
        1,
        {"X": binomial(370, 1 / e)},
        *(species("X", 0.037), reaction("X ->", "X")),
        options={"molecules_per_unit": 1e4},
        diffuses=True,
    ),
    "a net law behind a function, a volume and a denominator": case(
        1,
        {"A": binomial(800, SETTLED)},
        w.function("net", "lambda(a, b, 401 * (a - b) / (1 + a + b))"),
        *(solute("A", 400), solute("B", 0), reaction("A <-> B", "cell * net(A, B)")),
        size=2,
        diffuses=True,
    ),
    "a net law in an assignment rule": case(
        1,
        {"A": binomial(20, SETTLED)},
        *(species("A", 20), species("B", 0), parameter("v"), rule("v", "A - B")),
        reaction("A <-> B", "v"),
    ),
    "exchange with a boundary species": case(
        20,
        {"X": poisson(6)},
        *(species("Out", 3, boundaryCondition=True), species("X", 0)),
        reaction("Out <-> X", "2 * Out - X"),
    ),
    "a negative law runs backwards": case(
        30,
        {"X": exactly(5), "Y": exactly(4)},
        *(species("X", 0), species("Y", 9), reaction("X -> Y", "X - 5")),
    ),
    "a constant drain stops at zero": case(
        3,
        {"X": exactly(0), "Y": exactly(800)},
        *(species("X", 800), species("Y", 0), reaction("X -> Y", "500")),
        ode={"X": -700, "Y": 1500},
        diffuses=True,
    ),
    "a constant drain waits for its supply": case(
        40,
        {"X": (1 / 3, 4 / 9)},
        *(*made_at("1"), reaction("X ->", "4")),
        ode={"X": -120},
    ),
    "a catalyst is needed even if no reaction changes it": case(
        3,
        {"X": poisson(10)},
        *(species("X", 0), species("Gene", 0), reaction("Gene -> Gene + X", "5")),
        event("time >= 1", Gene="1"),
        ode={"X": 15},
    ),
    "pairs leave the odd one over": case(
        3000,
        {"X": exactly(1)},
        *(species("X", 501), reaction("2 X ->", "0.01 * X^2")),
        ode={"X": 1 / (1 / 501 + 60)},
        diffuses=True,
    ),
    "a square is literal": case(
        0.25,
        {"Y": binomial(1, 1 - 1 / e)},
        *(species("X", 2), species("Y", 0), reaction("2 X -> Y", "X^2")),
        ode={"Y": 0.5},
    ),
    "a square is rewritten": case(
        0.25,
        {"Y": binomial(1, 1 - exp(-0.5))},
        *(species("X", 2), species("Y", 0), reaction("2 X -> Y", "X^2")),
        options={"combinatorial": True},
        ode={"Y": 0.5},
    ),
}

CASES = CONSTRUCTS | EVENTS | TIME | MOLECULES
