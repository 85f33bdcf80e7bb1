"""The solvers' front door: a network and options in, blocks of runs out."""

import contextlib
import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError, SimulationError
from hybridcli.jit.compiler import Target, host
from hybridcli.model.block import Block
from hybridcli.model.deadlines import deadline_of
from hybridcli.model.draw_means import at_means
from hybridcli.model.expression import Expr, apply, variable
from hybridcli.model.network import LARGEST_EXACT_COUNT, Network, RateRule, Variable
from hybridcli.solvers.averaging.time_scale import may_average
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.problem.diffusing_forms import with_diffusing_forms
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.system import System, computed_changes, drawn_changes
from hybridcli.solvers.runtime import race
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.bottleneck import find_bottleneck
from hybridcli.solvers.runtime.diagnosis import Diagnosis
from hybridcli.solvers.runtime.driver import (
    BlockDriver,
    NeedsEquipment,
    Observer,
    TooManyFiringsError,
)
from hybridcli.solvers.runtime.kernel_cache import BoundKernel, KernelCache, Variant, without_cache
from hybridcli.solvers.runtime.run_records import NOTHING_PENDING, Pending, Segment
from hybridcli.solvers.ssa.selection import is_sparse

T = TypeVar("T")

_MOST_EXACT_FIRINGS = 1e12  # in one run: several hours
_DOUBTFUL_FIRINGS = 1e10  # above this, the starting rates are too crude a forecast
_FORECAST_CALLS = 25
_LARGE_NETWORK, _LARGE_FOR_AVERAGING = 20, 16  # in channels; averaging needs more memory for each
_MOST_LANES_IF_LARGE = 8
_TRIAL_CALLS, _TRIAL_WORK = 20, 10**6  # a round and a burst both grow with the network
_DIFFUSING_COUNT, _DIFFUSING_STEPS = 100, 470  # the latter: what its firings would pay for


class Simulator:
    """Threads may share one. `runs` is only a hint for the lane width, which changes no result.

    Simulators that are given one `cache` write a kernel only if their numbers call for other code.
    """

    def __init__(
        self,
        network: Network,
        options: SolverOptions,
        outputs: Sequence[Expr],
        runs: int = 1000,
        lanes: int | None = None,
        target: Target | None = None,
        cache: KernelCache | None = None,
    ) -> None:
        self._channels = len(network.channels)  # any others are further sizes of bursts
        network = with_diffusing_forms(network, options)
        system, self._bind = (cache.open if cache else without_cache)(network, options)
        self._system = system
        self._outputs, self._target = tuple(outputs), target or host()
        self.notices = _notices(system)
        self.lanes = lanes or _choose_lanes(system, runs, self._target, _LARGE_NETWORK)
        self._averaging_lanes = lanes or _choose_lanes(
            system, runs, self._target, _LARGE_FOR_AVERAGING
        )
        self._upgrading = threading.Lock()
        watched = sum(not deadline_of(event.trigger) for event in network.events)
        self._basics = Equipment(queue_capacity=64 + 2 * watched)
        if options.method == "ssa" and (refusal := _out_of_reach(system)):
            raise InputError(refusal + self._advice_on_the_hybrid())
        self._equip(dataclasses.replace(self._basics, diffusion=_will_diffuse(system)))

    def _equip(self, equipment: Equipment) -> None:
        lanes = self._averaging_lanes if equipment.averaging else self.lanes
        self._bound = self._bind(Variant(self._outputs, lanes, equipment, self._target))

    @property
    def parks_runs(self) -> bool:
        """Whether runs wait outside the lanes, so that a block needs more of them to fill those."""
        return self._bound.kernel.scheduler.parks_runs

    def simulate(
        self,
        seed: int,
        runs: range,
        *,
        timelines: int = 0,
        on_progress: Callable[[float], None] | None = None,
        keep_going: bool = False,
        observer: Observer | None = None,
        inputs: NDArray[np.float64] | None = None,
        pending: Pending = NOTHING_PENDING,
        segment: Segment | None = None,
    ) -> Block:
        """Keeps the switches of the runs below `timelines`. `on_progress` may raise to cancel.

        `inputs` are by [run, input]; without them, runs that take some start from typical values.
        A run that fails raises `SimulationError`, or with `keep_going` is listed in the block.
        """
        try:
            block = self._carry_out(
                lambda kernel: BlockDriver(
                    kernel, seed, runs, timelines, keep_going, inputs, pending, segment
                ).finish(on_progress, observer)
            )
        except TooManyFiringsError as error:
            raise SimulationError(f"{error}{self._advice_on_the_hybrid()}") from None
        if self._channels == len(self._system.network.channels):
            return block
        return dataclasses.replace(
            block,
            switches=block.switches[block.switches["channel"] < self._channels],
            fast_ticks=block.fast_ticks[:, : self._channels],
        )

    def bottleneck(self, glimpses: Sequence[Glimpse]) -> Diagnosis:
        """What sets the pace of the runs that an observer has seen."""
        return find_bottleneck(self._system, glimpses)

    def hybrid_gain(self) -> float | None:
        """Of an exact simulator: how many times faster the hybrid is, if it clearly is."""
        variant = Variant(self._outputs, self.lanes, self._basics, self._target)
        return race.hybrid_gain(self._system, variant, self._bind)

    def _advice_on_the_hybrid(self) -> str:
        if self.hybrid_gain():
            return " Or use --method hybrid, which got much further in a brief trial."
        return ""

    def initial_partition(self) -> tuple[bool, ...]:
        """Whether each channel is fast at t = 0."""
        driver = BlockDriver(self._bound, seed=0, runs=range(1), timelines=1)
        with contextlib.suppress(NeedsEquipment, SimulationError):  # from the step that follows
            driver.work(budget=1)
        fast = set(driver.switches()[0]["channel"].tolist())
        return tuple(k in fast for k in range(self._channels))

    def first_averaged(self) -> dict[int, float]:
        """By channel: when a brief trial of one run first averages it."""
        if not may_average(self._system):
            return {}

        def trial(kernel: BoundKernel) -> dict[int, float]:
            driver = BlockDriver(kernel, seed=0, runs=range(1), timelines=1)
            with contextlib.suppress(SimulationError):
                for _ in range(_TRIAL_CALLS):
                    driver.work(budget=_TRIAL_WORK // (len(self._system.rates) + 50) ** 2)
            averaging = driver.switches()[1][::-1]
            return dict(zip(averaging["channel"].tolist(), averaging["time"].tolist(), strict=True))

        return self._carry_out(trial)

    def _carry_out(self, task: Callable[[BoundKernel], T]) -> T:
        while True:
            kernel = self._bound
            try:
                return task(kernel)
            except NeedsEquipment as need:
                with self._upgrading:
                    if self._bound is kernel:
                        self._equip(need.equipment)


def _choose_lanes(system: System, runs: int, target: Target, large_network: int) -> int:
    """Two registers' worth, so that one computes while the other waits for a result."""
    if runs == 1:
        return 1
    lanes = target.register_lanes * (1 if runs <= target.register_lanes else 2)
    # A larger network outgrows the registers and the cache, and its runs are seldom all in step.
    # Under RSSA, more lanes overlap more cache misses.
    is_large = len(system.channels) >= large_network and not is_sparse(system)
    return min(lanes, _MOST_LANES_IF_LARGE) if is_large else lanes


def _will_diffuse(system: System) -> bool:
    """A guess, which saves compiling a kernel without diffusion only to replace it."""
    network, options = system.network, system.options
    if options.method != "hybrid" or all(v.initial < _DIFFUSING_COUNT for v in network.variables):
        return False
    firings = sum(network.at_start(system.rates)) * options.times[-1]
    return options.partition == "bound" or firings > _DIFFUSING_STEPS * step_cost(system)


def _notices(system: System) -> tuple[str, ...]:
    if system.options.method in ("ssa", "ode"):
        return ()
    notices = tuple(
        f"Reaction '{channel.id}' always jumps, since its stoichiometry changes during a run."
        for channel, chosen in zip(system.channels, system.chosen, strict=True)
        if chosen and computed_changes(channel)
    )
    in_delays = system.network.delayed_channels
    for k, channel in enumerate(system.channels):
        if not system.chosen[k] or system.may_diffuse[k] or k in system.delay_ends:
            continue
        if k in in_delays:
            notices += (
                f"Reaction '{channel.id}' always jumps. A delayed reaction can diffuse only if its "
                "delay and its changes are the same in all firings and runs, under the default "
                "--scheme.",
            )
        elif drawn_changes(channel):
            notices += (
                f"Reaction '{channel.id}' always jumps. A burst can diffuse only if it is one "
                "draw, never negative, and has the same law in all firings and runs.",
            )
    if any(system.network.variables[i].initial > LARGEST_EXACT_COUNT for i in system.counts):
        notices += (
            "Beyond 2^53 molecules the noise is below 1e-8 of the mean, so the spread between "
            "runs can be less than the error of the steps.",
        )
    return notices


def _out_of_reach(system: System) -> str | None:
    """Why an exact run cannot be finished, if that is plain at its start."""
    network, end = system.network, system.options.times[-1]
    firings = sum(a for a in network.at_start(system.jump_propensities) if 0 < a < math.inf) * end
    for i in system.counts:
        if (count := network.variables[i].initial) > LARGEST_EXACT_COUNT:
            return (
                f"Species '{network.variables[i].id}' starts at {count:.3g} molecules, more than "
                f"the 2^53 that SSA can count, and a run would take about {firings:.1e} firings. "
                "Use a smaller --molecules-per-unit."
            )
    if network.stop is not None:  # so the end time says little
        return None
    if firings > _DOUBTFUL_FIRINGS:
        firings = _mean_field_firings(system) or firings
    if firings > _MOST_EXACT_FIRINGS:
        return (
            f"SSA expects about {firings:.1e} firings in each run, which is out of reach. "
            "Use a shorter --t-end or a smaller --molecules-per-unit."
        )
    return None


def _mean_field_firings(system: System) -> float | None:
    """The integral of all propensities along the rate equations, if that is quick to find."""
    network, end = system.network, system.options.times[-1]
    counter = len(network.variables)
    counting = dataclasses.replace(
        network,
        stochastic=False,
        channels=tuple(
            dataclasses.replace(each, changes=tuple((i, at_means(x)) for i, x in each.changes))
            for each in network.channels
        ),
        delays=(),
        variables=(*network.variables, Variable("firings", 0.0, scale=1e6)),
        rate_rules=(
            *network.rate_rules,
            RateRule(counter, apply("add", *(channel.rate for channel in network.channels))),
        ),
    )
    options = SolverOptions((end,), method="ode", rtol=1e-3)
    calls = itertools.count()

    def give_up_if_slow(_: float) -> None:
        if next(calls) > _FORECAST_CALLS:
            raise SimulationError

    with contextlib.suppress(SimulationError):
        simulator = Simulator(counting, options, [variable(counter)], runs=1)
        return float(simulator.simulate(0, range(1), on_progress=give_up_if_slow).values.item())
    return None
