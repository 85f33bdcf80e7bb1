"""When a plan for averaging may begin, how long it holds, and how molecules enter and leave it."""

import math

import numpy as np

from hybridcli.jit import Mask, Real
from hybridcli.solvers.averaging import validity
from hybridcli.solvers.averaging.higher_orders import HigherOrders
from hybridcli.solvers.averaging.planning import Planner
from hybridcli.solvers.averaging.responses import Responses
from hybridcli.solvers.averaging.restoration import Restoration
from hybridcli.solvers.averaging.slow_firing import ScarceRelaxation
from hybridcli.solvers.averaging.time_scale import TimeScale
from hybridcli.solvers.averaging.validity import Validity
from validation import gate
from validation.ensembles import simulate
from validation.networks import network
from validation.regressions.test_error_budget import FLICKER, counted, nothing


def never(*_):
    return Mask.of(False)


def test_a_count_is_not_averaged_before_it_has_settled(needs):
    """The fall from 1e5 makes 5,000 of P, and the steady state 11 more."""
    decay = ("-> X: 1e6", "X -> : 1e5 * X")
    model = network(*decay, "-> P: 0.1 * X * X", *FLICKER, X=1e5, P=1e4)

    def faults():
        made = simulate(model, 1, 500, delta=1)["P"]
        return gate.against_moments(made, 1e4 + 5011 + 1, made.std())

    needs(faults, (Planner, "_is_near_its_mean", lambda *_: Mask.of(True)))


def test_a_plan_is_renewed_when_a_partner_comes_or_goes(needs):
    binding = ("A + B -> C: 1e7 * A * B", "C -> A + B: 3e6 * C")
    hiding = ("B -> Z: 100 * B", "Z -> B: 100 * Z")
    faults = counted((*binding, *hiding), "3000 * C", 1000, most_jumps=1e5, A=1, B=3, C=0)
    needs(faults, (validity, "_differ", never))


def test_and_when_a_count_leaves_the_inflection_of_a_law(needs):
    """A gene moves the mean of X from 1,000, where the cubic has no curvature, by a third."""
    gene = ("Off -> On + G: 50 * Off", "On + G -> Off: 50 * On")
    poisson = ("-> X: 1e9 / 3 * G", "X -> : 1e6 * X")
    reader = "-> P: 4e4 + 0.001 * (X - 1000) ** 3"
    model = network(*gene, *poisson, reader, *FLICKER, Off=1, G=3, X=1000, P=1e5)
    rise, time_on = 1000 / 3, 0.5 - 1 / 200
    mean = 1e5 + 4e4 + 1 + 0.001 * (rise**3 + 3 * rise * (1000 + rise) + rise) * time_on

    def faults():
        made = simulate(model, 1, 3000, delta=1)["P"]
        return gate.against_moments(made, mean, made.std())

    needs(faults, (HigherOrders, "raise_sensitivity", nothing))


def test_and_when_a_flicker_fades_with_time(needs):
    rate = "1e6 / (1 + op('exp', (time - 0.5) * 2000))"
    model = network(f"Off -> On: Off * {rate}", f"On -> Off: On * {rate}", *FLICKER, Off=10)
    needs(
        lambda: gate.against_moments(simulate(model, 1, 500)["On"], 5, math.sqrt(2.5)),
        (Validity, "_has_rate_moved", never),
    )


def test_a_slow_firing_takes_a_whole_molecule_from_a_rare_form(needs):
    model = network("A -> B: 1e6 * A", "B -> A: 1e7 * B", "B -> : 11 * B", A=5)
    share = math.exp(-1)

    def from_that_form_alone(self):
        x = self._state.x
        for i in range(x.size):
            x[i] = self._field.at_least_floor(i, x[i] + self._fired[i])

    def faults():
        left = simulate(model, 1, 500).final.sum(axis=1)
        return gate.against_moments(left, 5 * share, math.sqrt(5 * share * (1 - share)))

    needs(faults, (ScarceRelaxation, "_relax", from_that_form_alone))


def test_rounding_the_extents_of_a_cycle_makes_no_molecule(needs):
    model = network("A -> B: 1e6 * A", "B -> C: 1e7 * B", "C -> A: 1e7 * C", A=1)
    needs(
        lambda: simulate(model, 1, 1000).broken_invariants(), (Restoration, "_fill_holes", nothing)
    )


def test_a_small_total_is_fed_and_drained_by_whole_molecules(needs):
    """It is Poisson, and the outputs are three of its lifetimes apart."""
    pair = ("A -> B: 1e7 * A", "B -> A: 1e7 * B")
    model = network(*pair, "-> A: 2240", "B -> : 640 * B", A=7)

    def faults():
        totals = simulate(model, np.linspace(0, 1, 101), 4000, delta=1).block.values.sum(axis=2)
        return gate.against_share(totals[:, 3:].ravel() == 0, math.exp(-7), exact=True)

    needs(faults, (Responses, "_require_whole_totals", nothing))


def repressed_gene(own, repressor):
    free, once, twice, mrna, protein = (f"{form}{own}" for form in "FOTMP")
    return (
        f"{free} + {repressor} -> {once}: {free} * {repressor}",
        f"{once} -> {free} + {repressor}: 224 * {once}",
        f"{once} + {repressor} -> {twice}: {once} * {repressor}",
        f"{twice} -> {once} + {repressor}: 9 * {twice}",
        f"-> {mrna}: 0.5 * {free}",
        f"-> {mrna}: 5e-4 * {once}",
        f"-> {mrna}: 5e-4 * {twice}",
        f"-> {protein}: 0.167 * {mrna}",
        f"{mrna} -> : 0.0058 * {mrna}",
        f"{protein} -> : 0.00116 * {protein}",
    )


def test_no_plan_is_made_whose_exit_would_cost_more_than_exact_simulation(needs):
    """In a repressilator a rare transcription ends a plan, and needs the rarely free operator."""
    genes = (repressed_gene(own, f"P{other}") for own, other in ("ac", "ba", "cb"))
    model = network(*(each for gene in genes for each in gene), Fa=1, Fb=1, Fc=1, Ma=20)
    times = np.linspace(0, 6e4, 101)
    fewest_exact = simulate(model, times, 16, method="ssa").block.jumps.min()

    def faults():
        jumps = simulate(model, times, 400).block.jumps
        return list(jumps[jumps > fewest_exact])

    needs(faults, (TimeScale, "cost_of_weighting", lambda *_: Real.of(0)))
