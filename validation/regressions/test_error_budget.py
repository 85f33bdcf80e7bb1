"""Each part of the criterion for averaging, on a network that goes wrong without it."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from hybridcli.jit import Mask, Real
from hybridcli.master_equation import solve
from hybridcli.model.expression import apply, captured, variable
from hybridcli.model.network import Event
from hybridcli.solvers import error_limits
from hybridcli.solvers.averaging.budget import ErrorBudget, Source
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.hessian import Hessian
from hybridcli.solvers.averaging.higher_orders import HigherOrders
from hybridcli.solvers.averaging.mean_rates import MeanRates
from hybridcli.solvers.averaging.rate_weighting import RateWeighting
from hybridcli.solvers.averaging.responses import Responses
from hybridcli.solvers.averaging.subsystems import Subsystems
from hybridcli.solvers.coupling.splitting_error import SplittingError
from validation import gate
from validation.ensembles import simulate
from validation.networks import network
from validation.random_networks import eager_averaging

FLICKER = ("-> F: 1e7", "F -> : 1e7 * F")  # makes averaging pay


def nothing(*_):
    pass


def counted(fast, law, runs, most_jumps=math.inf, **counts):
    """A check of the mean of P, which counts the firings of a law over one unit of time."""
    reader = network(*fast, f"-> P: {law}", **counts)
    times = np.linspace(0, 1, 401) ** 4
    rates = solve(network(*fast, **counts), times).mean(reader.channels[-1].rate)
    mean = np.trapezoid(rates, times)

    def faults():
        with eager_averaging():
            ensemble = simulate(reader, 1, runs, delta=1)
        found = gate.against_moments(ensemble["P"], mean, ensemble["P"].std())
        return found + ["not averaged"] * int(ensemble.block.jumps.mean() > most_jumps)

    return faults


def test_species_that_are_made_together_are_read_with_their_covariance(needs):
    fast = ("-> M + R: 1e7", "M -> : 2e6 * M", "R -> : 2e6 * R")
    faults = counted(fast, "10 * M * R", 2000, most_jumps=1e5, M=5, R=5)
    needs(faults, (Hessian, "excess", lambda self, _, out: self._field.combine(out, [])))


def free_of(source):
    """The removal of one source of error from the budget."""

    def charge(self, charged, error, original=ErrorBudget.charge):
        return Real.of(0) if charged == source else original(self, charged, error)

    return ErrorBudget, "charge", charge


def test_a_group_whose_next_order_is_large_jumps(needs):
    fast = ("-> M + R: 1e5", "M -> : 2e4 * M", "R -> : 2e4 * R")
    needs(counted(fast, "3 * M * M * R * R", 1000, M=5, R=5), free_of(Source.CLOSURE))


def squares_counted(rate, runs):
    """A check of P, which counts the square of a Poisson count that relaxes at that rate."""
    poisson = (f"-> X: {100 * rate}", f"X -> : {rate} * X")
    model = network(*poisson, "-> P: 100 * X * X", *FLICKER, X=100, P=1e4)
    mean = 1e4 + 100 * (4 * (100**2 + 100) - 50 / rate)

    def faults():
        made = simulate(model, np.linspace(0, 4, 41), runs, delta=1)["P"]
        return gate.against_moments(made, mean, made.std())

    return faults


def test_a_count_that_relaxes_in_about_the_time_scale_is_not_averaged(needs):
    needs(squares_counted(300, 600), free_of(Source.PARTIAL_RELAXATION))


def test_steps_resolve_the_noise_of_a_count_that_is_not_averaged(needs):
    def without_error(*arguments, original=Criterion._error_of_steps):
        return original(*arguments)[0], Real.of(0)

    needs(squares_counted(1000, 2500), (Criterion, "_error_of_steps", without_error))


def test_a_small_shift_counts_for_more_beside_a_barrier(needs):
    """The second order takes the mean of F's quartic for 2, and it is 1.

    No affordable ensemble resolves what that does to the switch, so the master equation tells.
    """
    switch = ("-> X: 900 + 1000 / (1 + (1210 / X) ** 40)", "X -> : X")
    quartic = ("-> F: 1e10", "F -> : 1e6 * F", "-> X: 100 + 0.25 * ((F - 1e4) / 100) ** 4 / 3")
    right, averaged = (
        solve(network(*switch, f"-> X: {100 + 0.25 * mean}", X=1000), [100]).mean(
            apply("le", 1500, variable(0))
        )[0]
        for mean in (1, 2)
    )
    assert averaged > right * 1.03

    def faults():
        ensemble = simulate(network(*switch, *quartic, X=1000, F=1e4), 100, 1, delta=100)
        return ["averaged"] * int(ensemble.block.averaged.sum() > 1e11)

    needs(faults, (error_limits, "BARRIER_MAGNIFICATION", 1))


def test_a_law_that_only_excursions_reach_is_not_read_at_the_mean(needs):
    """The fault widens the sd of P too, so the ensemble's own sd would hide it."""
    model = network("-> X: 3e5", "X -> : 3e3 * X", "-> P: 4e3 / (1 + (135 / X) ** 200)", X=100)
    exact = simulate(model, 1, 800, seed=2, method="ssa")["P"][:, None]

    def faults():
        with eager_averaging():
            return gate.against_ensemble(simulate(model, 1, 800, delta=1)["P"][:, None], exact)

    needs(faults, (HigherOrders, "add", nothing))


def test_scarce_partners_are_averaged_exactly(needs):
    fast = ("A + B -> C: 1e5 * A * B", "C -> A + B: 2e5 * C")
    faults = counted(fast, "300 * C", 500, most_jumps=1e4, A=3, B=3, C=0)
    needs(faults, (Subsystems, "_find_strides", lambda *_: Mask.of(False)))


def after_a_gene(switching, end, runs):
    """A check of P, which a gene makes through a far shorter-lived M, against SSA."""
    gene = (f"Off -> On: {switching} * Off", f"On -> Off: {switching} * On")
    model = network(*gene, "-> M: 1e6 * On", "M -> : 1e6 * M", "-> P: 3e3 * M", Off=1)
    exact = simulate(model, end, runs, seed=2, method="ssa")["P"][:, None]

    def faults():
        with eager_averaging():
            made = simulate(model, np.linspace(0, end, 6), runs)["P"]
        return gate.against_ensemble(made[:, None], exact)

    return faults


def test_a_slow_reader_keeps_its_bursts(needs):
    """P is scarce and has a threshold, so its firings can neither diffuse nor be averaged."""
    gene = ("Off -> On: 3e5 * Off", "On -> Off: 3e5 * On", "-> P: 3e5 * On")
    model = network(*gene, "P -> Q: 5e4 * P * op('lt', P, 1000)", *FLICKER, Off=1)
    mean = 1.5e5 * (0.02 - 1 / 6e5)

    def faults():
        with eager_averaging():
            ensemble = simulate(model, 0.02, 500, delta=1)
        return gate.against_moments(ensemble["P"] + ensemble["Q"], mean, math.sqrt(mean * 1.5))

    needs(faults, (Responses, "charge_bursts", nothing))


def test_a_split_reader_does_not_miss_what_a_gene_does_to_the_means(needs):
    needs(
        after_a_gene(1e4, 0.05, 500),
        (SplittingError, "_examine_averaged_species", lambda _: Mask.of(False)),
    )


def test_slow_channels_do_not_restore_a_mean_too_late(needs):
    """Each drain fires too seldom between two outputs to flow. The total is Poisson."""
    drains = ("Y -> : 60 * Y", "Y -> Q: 60 * Y", "Y -> R: 60 * Y")
    model = network("X -> Y: 1e7 * X", "Y -> X: 1e7 * Y", "-> X: 2700", *drains, X=15, Y=15)

    def faults():
        ensemble = simulate(model, (0.01, 0.02, 0.03, 0.04), 30_000, delta=0.01)
        assert ensemble.block.jumps.mean() < 1e4
        return gate.against_moments(ensemble["X"] + ensemble["Y"], 30, math.sqrt(30), exact=True)

    needs(faults, (Responses, "_examine_restoring", nothing))


def test_a_slow_drain_sees_what_it_takes_away(needs):
    model = network("-> X: 1e6", "X -> : 1e7 * X", "X -> P: 3e4 * X", *FLICKER)
    mean = 1e6 * 3e4 / 1.003e7

    def faults():
        made = simulate(model, np.linspace(0, 1, 201), 2000)["P"]
        return gate.against_moments(made, mean, math.sqrt(mean))

    needs(faults, (MeanRates, "_add_slow_fluxes", nothing))


def test_ordinary_steps_restore_the_skewness_of_an_abundant_count(needs):
    fast = ("Off -> On: 4e5 * Off", "On -> Off: 4e5 * On", "-> C: 2e6", "C -> : 2e4 * C * On")
    model = network(*fast, C=50, Off=2, On=2)
    law = solve(model, [0.2]).law(variable(0))

    def faults():
        ensemble = simulate(model, 0.2, 40_000, delta=1)
        assert ensemble.block.averaged.sum() > 0
        return gate.against_law(ensemble["C"], *law)

    needs(faults, (Criterion, "_charge_skewness", lambda *_: Real.of(0)))


def test_a_stop_sees_the_state_weighted_by_a_rate_that_is_not_linear(needs):
    model = network("-> P: 3 * X * X", "-> X: 2e7", "X -> : 1e7 * X", P=0, X=2, Seen=0)
    copy = Event("copy", apply("le", 4, variable(0)), (variable(1),), ((2, captured(0)),))
    counts = np.arange(30)
    weighted = stats.poisson(2).pmf(counts) * counts**2 / 6

    def faults():
        seen = simulate(replace(model, events=(copy,)), 2, 4000)["Seen"]
        return gate.against_law(seen, counts, weighted)

    needs(faults, (RateWeighting, "accepts", lambda _: Mask.of(True)))
