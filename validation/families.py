"""Families of networks that are small enough for the master equation, with random constants.

The members of a family differ only in their numbers, and so share a kernel. Where runs wait for
a rare event, time is in lifetimes, and one constant is tuned to give the wait that was drawn.
Where species are short-lived, the run lasts one unit of time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_banded

from hybridcli.model.expression import Expr, apply, parameter, variable
from hybridcli.model.network import Network
from validation.networks import network

FEWEST_FIRINGS, MOST_FIRINGS = 1.5e5, 2e5  # with short-lived species; fewer just jump
MOST_FIRINGS_IN_A_WAIT = 8e5
SHORTEST_RUN, LONGEST_RUN = 30, 3000  # in lifetimes
HILL = "(X / K) ** h / (1 + (X / K) ** h)"
X, Y = variable(0), variable(1)


@dataclass(frozen=True)
class Case:
    network: Network
    end: float
    # If this is given, the run ends earlier: when about `share` of the runs meet it.
    switched: Expr | None = None
    share: float = 0.0
    has_product: bool = False  # in the sense of `products.Product`


class Draws:
    def __init__(self, number):
        self.rng = np.random.default_rng([number, 2])
        self.share = self.rng.uniform(0.1, 0.6)  # of the runs that switch, where any do

    def spread(self, low, high):
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def whole(self, low, high):
        return round(self.spread(low, high))

    def either(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def firings(self):
        return self.spread(FEWEST_FIRINGS, MOST_FIRINGS)

    def wait(self, pace):
        """A mean wait that leads to an affordable run, at `pace` firings in a lifetime."""
        longest = min(MOST_FIRINGS_IN_A_WAIT / pace, LONGEST_RUN)
        return self.wait_for(self.spread(max(SHORTEST_RUN, longest / 10), longest))

    def wait_for(self, end):
        return -end / math.log1p(-self.share)

    def waiting(self, model, wait, switched):
        """The tuning is approximate, so the master equation gets twice the time."""
        return Case(model, -2 * wait * math.log1p(-self.share), switched, self.share)

    def with_product(self, *reactions, constants, **counts):
        constants = constants | {"d": self.spread(0.1, 3)}
        model = network(*reactions, "P -> : d * P", constants=constants, **counts, P=0)
        return Case(model, 1.0, has_product=True)


def _mean_passage(births, deaths, start, size=1):
    """The mean time to pass the last state, where a birth leads up by `size` and a death down."""
    bands = np.zeros((size + 2, len(births)))
    bands[0, size:] = -births[:-size]
    bands[size] = births + np.append(0, deaths[1:])
    bands[size + 1, :-1] = -deaths[1:]
    time = solve_banded((1, size), bands, np.ones(len(births)))[round(start)]
    return time if time > 0 else math.inf  # a very long wait is lost to rounding


def _tuned(passage, wait, short, long):
    """The constant between `short` and `long` at which `passage` gives the wait."""
    for _ in range(24):
        middle = (short + long) / 2
        short, long = (middle, long) if passage(middle) < wait else (short, middle)
    return float(middle)


def _feedback(draws, low, steepness, wait, size=1, margin=(1.5, 2.2)):
    """The constants of a switch that rests near `low`, and a count that marks its high state."""
    h = draws.spread(*steepness)
    gain = ((h + 1) / (h - 1)) ** 2 * draws.spread(*margin) - 1  # bistable from a margin of 1
    mark = round(low * (1 + 0.6 * gain))
    x = np.arange(mark, dtype=float)

    def passage(half):
        births = low / size * (1 + gain * x**h / (half**h + x**h))
        return _mean_passage(births, x, low, size)

    half = _tuned(passage, wait, low, low * (1 + 0.6 * gain))
    return {"b": low / size, "a": gain * low / size, "K": half, "h": h}, mark


def hill_switch(draws):
    low = draws.whole(120, 700)
    wait = draws.wait(3 * low)
    constants, mark = _feedback(draws, low, (4, 40), wait)
    model = network(f"-> X: b + a * {HILL}", "X -> : X", constants=constants, X=low)
    return draws.waiting(model, wait, apply("le", mark, X))


def schloegl(draws):
    """Mass action, with the drift −c (X − low) (X − saddle) (X − high)."""
    low, reach = draws.whole(120, 400), draws.spread(2.8, 3.4)
    wait = draws.wait(30 * low)

    def constants(gap):
        saddle, high, c = low + gap, low + reach * gap, 1 / (reach * gap**2)
        pairs = low * saddle + low * high + saddle * high
        terms = low * saddle * high, pairs, low + saddle + high, 1
        return {f"k{n}": c * term for n, term in enumerate(terms)}

    def mark(gap):
        return round(low + (1 + reach) / 2 * gap)

    def passage(gap):
        x, (k0, k1, k2, k3) = np.arange(mark(gap), dtype=float), constants(gap).values()
        return _mean_passage(k0 + k2 * x * (x - 1), k1 * x + k3 * x * (x - 1) * (x - 2), low)

    gap = _tuned(passage, wait, 0.2 * low, 2 * low)
    reactions = ("-> X: k0", "X -> : k1 * X", "2 X -> 3 X: k2 * X * (X - 1)")
    reactions += ("3 X -> 2 X: k3 * X * (X - 1) * (X - 2)",)
    model = network(*reactions, constants=constants(gap), X=low)
    return draws.waiting(model, wait, apply("le", mark(gap), X))


def buffered_switch(draws):
    """The barrier lies along the total of the free and the bound form."""
    low, bound, end = draws.whole(130, 220), draws.spread(0.04, 0.2), draws.spread(25, 60)
    wait = draws.wait_for(end)
    constants, mark = _feedback(draws, low, (10, 25), wait, margin=(1.5, 1.8))
    flux = MOST_FIRINGS_IN_A_WAIT / end / 3
    constants["K"] *= 1 - bound
    constants |= {"on": flux / (low * (1 - bound)), "off": flux / (low * bound)}
    reactions = (f"-> X: b + a * {HILL}", "X -> B: on * X", "B -> X: off * B")
    held = round(low * bound)
    model = network(*reactions, "X -> : X", "B -> : B", constants=constants, X=low - held, B=held)
    return draws.waiting(model, wait, apply("le", mark, X + Y))


def toggle(draws):
    """Two species repress each other. The tuning follows their difference, at a fixed total."""
    level, depth = draws.whole(130, 180), draws.rng.uniform(0.2, 0.3)
    draws.share /= 2  # runs switch back as often, so at most half are switched
    wait, swing = draws.wait(4 * level), round(level * depth)
    differences = np.arange(-4 * swing, swing)
    rising, falling = level + differences / 2, level - differences / 2

    def passage(h):
        def made(repressor):
            return level * (1 - depth + 2 * depth / (1 + (repressor / level) ** h))

        return _mean_passage(made(falling) + falling, made(rising) + rising, 2 * swing)

    constants = {"b": level * (1 - depth), "a": 2 * depth * level, "K": float(level)}
    constants["h"] = _tuned(passage, wait, 2 / depth, 60)
    reactions = ("-> X: b + a / (1 + (Y / K) ** h)", "-> Y: b + a / (1 + (X / K) ** h)")
    reactions += ("X -> : X", "Y -> : Y")
    model = network(*reactions, constants=constants, X=level - swing, Y=level + swing)
    return draws.waiting(model, wait, apply("lt", Y, X))


def excitable(draws):
    """Noise sets off a pulse of X. That wakes an inhibitor, which ends it and slowly recovers."""
    low = draws.whole(120, 400)
    wait = draws.wait(6 * low)
    constants, mark = _feedback(draws, low, (6, 20), wait)
    constants |= {"M": float(mark), "wake": draws.spread(10, 40) / wait}
    constants |= {"rest": draws.spread(5, 20) / wait, "c": draws.spread(0.4, 0.8)}
    reactions = (f"-> X: b + a * {HILL} * (1 - c * On)", "X -> : X", "On -> Off: rest * On")
    reactions += ("Off -> On: wake * Off * (X / M) ** h / (1 + (X / M) ** h)",)
    model = network(*reactions, constants=constants, X=low, Off=1, On=0)
    return Case(model, wait * draws.share)


def burst_tail(draws):
    level = draws.whole(300, 4000)
    start = round(level * draws.spread(0.7, 1.4))
    model = network("-> 20 X: b", "X -> : X", constants={"b": level / 20}, X=start)
    return Case(model, draws.spread(3, 50))


def burst_switch(draws):
    low = draws.whole(500, 1500)
    wait = draws.wait(2 * low)
    constants, mark = _feedback(draws, low, (5, 20), wait, size=8)
    model = network(f"-> 8 X: b + a * {HILL}", "X -> : X", constants=constants, X=low)
    return draws.waiting(model, wait, apply("le", mark, X))


def burst_passage(draws):
    level = draws.whole(500, 4000)
    wait = draws.wait(level)

    def passage(mark):
        x = np.arange(round(mark), dtype=float)
        return _mean_passage(np.full_like(x, level / 10), x, level, 10)

    mark = round(_tuned(passage, wait, level + 20, level + 15 * math.sqrt(level)))
    model = network("-> 10 X: b", "X -> : X", constants={"b": level / 10, "M": mark * 1.0}, X=level)
    stop = apply("le", parameter(1), X)
    return draws.waiting(replace(model, stop=stop), wait, stop)


def extinction(draws):
    """The SIS epidemic, a little above its threshold."""
    level = draws.whole(120, 400)
    wait = draws.wait_for(draws.spread(1000, LONGEST_RUN))  # it relaxes over tens of lifetimes
    x = np.arange(8.0 * level, 0, -1)

    def passage(excess):
        infections = x * np.maximum(1 + excess * (1 - x / level), 0)
        return _mean_passage(x, infections, 7 * level)

    excess = _tuned(passage, wait, 0.1 / level, 30 / level)
    constants = {"k": excess / level, "N": level * (1 + excess) / excess}
    model = network("X -> 2 X: k * X * (N - X)", "X -> : X", constants=constants, X=level)
    return draws.waiting(model, wait, apply("le", X, 0))


def joint_turnover(draws):
    """Two short-lived species are made together, or removed together, or both."""
    flux, first, second = draws.firings() / 3.5, draws.spread(2, 30), draws.spread(2, 30)
    much, little = draws.rng.uniform(0.3, 0.95), draws.spread(0.003, 0.05)
    made, removed = draws.either((much, little), (much, 6 * little), (little, much))
    constants = {"both": made * flux, "one": (1 - made) * flux}
    constants |= {"dx": (1 - removed) * flux / first, "dy": (1 - removed) * flux / second}
    constants |= {"pair": removed * flux / (first * second)}
    constants |= {"k": draws.spread(0.001, 0.1) * flux / (first * second)}
    reactions = ("-> X + Y: both", "-> X: one", "-> Y: one", "X -> : dx * X", "Y -> : dy * Y")
    reactions += ("X + Y -> : pair * X * Y", "-> P: k * X * Y")
    return draws.with_product(*reactions, constants=constants, X=round(first), Y=round(second))


def focusing(draws):
    """A flickering inhibitor S removes the intermediate I."""
    firings, level, held = draws.firings(), draws.spread(0.5, 20), draws.spread(0.3, 5)
    flux, escape = firings / 2 * draws.spread(0.005, 0.3), draws.rng.uniform(0.1, 0.8)
    flicker = firings / 2 - flux
    constants = {"s": flicker, "ds": flicker / level, "i": flux, "k": escape * flux / held}
    constants["kill"] = (1 - escape) * flux / (held * level)
    reactions = ("-> S: s", "S -> : ds * S", "-> I: i", "I + S -> S: kill * I * S", "I -> P: k * I")
    return draws.with_product(*reactions, constants=constants, S=round(level), I=0)


def flickering_enzyme(draws):
    firings, copies, level = draws.firings(), draws.whole(2, 12), draws.whole(20, 150)
    flux, active = firings / 2 * draws.spread(0.2, 0.7), draws.rng.uniform(0.3, 0.7)
    flicker, on = firings / 2 - flux, round(copies * active)
    constants = {"on": flicker / (copies * (1 - active)), "off": flicker / (copies * active)}
    constants |= {"c": flux, "kill": flux / (level * copies * active)}
    constants["k"] = draws.spread(0.03, 0.3) * flux / level
    reactions = ("Off -> On: on * Off", "On -> Off: off * On", "-> C: c")
    reactions += ("C + On -> On: kill * C * On", "-> P: k * C")
    return draws.with_product(*reactions, constants=constants, Off=copies - on, On=on, C=level)


def coupled_bindings(draws):
    """A scarce factor comes and goes slowly. It binds one partner, and their complex a second."""
    flux, free, decay = draws.firings() / 4, draws.spread(1, 6), draws.spread(1, 30)
    first, second = draws.whole(2, 9), draws.whole(1, 5)
    single, double = first * draws.spread(0.15, 0.4), min(first, second) * draws.spread(0.15, 0.4)
    constants = {"a": free * decay, "da": decay, "off1": flux / single, "off2": flux / double}
    constants["on1"] = flux / (free * (first - single - double))
    constants["on2"] = flux / (single * (second - double))
    constants["k"] = draws.spread(0.001, 0.2) * flux / double
    reactions = ("-> A: a", "A -> : da * A", "A + B -> AB: on1 * A * B", "AB -> A + B: off1 * AB")
    reactions += ("AB + C -> ABC: on2 * AB * C", "ABC -> AB + C: off2 * ABC", "-> P: k * ABC")
    counts = {"A": round(free), "B": first, "C": second, "AB": 0, "ABC": 0}
    return draws.with_product(*reactions, constants=constants, **counts)


def nonlinear_reader(draws):
    """A Hill function of a fast species, which is scarce or abundant."""
    flux, level = draws.firings() / 2, draws.either(draws.spread(0.5, 20), draws.spread(100, 500))
    constants = {"b": flux, "dx": flux / level, "k": draws.spread(0.02, 0.5) * flux}
    constants |= {"K": level * draws.spread(0.8, 1.6), "h": draws.spread(1, 6)}
    reactions = ("-> X: b", "X -> : dx * X", f"-> P: k * {HILL}")
    return draws.with_product(*reactions, constants=constants, X=round(level))


def stop_at_a_firing(draws):
    """Flickering promoters make the firing that reaches a threshold."""
    flux, copies, active = draws.firings() / 2, draws.whole(1, 8), draws.rng.uniform(0.1, 0.7)
    mark = draws.whole(5, 200)
    constants = {"M": mark * 1.0, "k": mark / (copies * active)}
    constants |= {"on": flux / (copies * (1 - active)), "off": flux / (copies * active)}
    reactions = ("Off -> On: on * Off", "On -> Off: off * On", "-> X: k * On")
    model = network(*reactions, constants=constants, X=0, Off=copies, On=0)
    stop = apply("le", parameter(0), X)
    return Case(replace(model, stop=stop), 1.3, stop, draws.rng.uniform(0.3, 0.7))


FAMILIES = {
    family.__name__: family
    for family in (
        *(hill_switch, schloegl, buffered_switch, toggle, excitable),
        *(burst_tail, burst_switch, burst_passage, extinction),
        *(joint_turnover, focusing, flickering_enzyme, coupled_bindings),
        *(nonlinear_reader, stop_at_a_firing),
    )
}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def random_case(number):
    return FAMILIES[family_of(number)](Draws(number))
