"""Algorithm 1 of Ganguly, Altıntan and Koeppl, "Jump-diffusion approximation of stochastic reaction
dynamics: error bounds and algorithms", Multiscale Modeling & Simulation 13(4), 2015.

    1. Set t = 0 and the starting state.
    2. Partition the reactions by their error bounds Υ.
    3. Draw the threshold for the integrated hazard of the slow reactions.
    4. While t < T:
    5.     Choose a step of at most Δ, and find whether the hazard reaches its threshold within it.
    6.     Move the fast reactions by the Langevin equation, up to there.
    7.     If it was reached, fire a slow reaction and draw a new threshold.
    8.     After P steps, partition again.

While nothing is fast, steps 5 to 7 are Gillespie's direct method. docs/numerics.md lists the
corrections to the paper. This is the code for one run; `runtime` calls it for many at once.
"""

from typing import Protocol

from hybridcli.jit import Int, Mask, Real, maths, subroutine, when, where
from hybridcli.solvers.assembly import Assembly, StepParts
from hybridcli.solvers.delays.under_way import UnderWay
from hybridcli.solvers.events.conditions import Conditions
from hybridcli.solvers.events.constraints import IndeterminateRates
from hybridcli.solvers.output.saving import OutputSaver
from hybridcli.solvers.partition.cost_model import firings_between_decisions
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.mode import Mode
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.status import Status
from hybridcli.solvers.ssa.direct_method import DirectMethod

_BRIEF_STEP = 1 / 4  # of a burst


class JumpDiffusion:
    """The loop. A run starts, and then settles, partitions if due, and jumps or steps, in turn."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        conditions: Conditions,
        saver: OutputSaver,
        equipment: Equipment,
    ) -> None:
        self._state, self._regimes, self._saver = state, regimes, saver
        self._under_way, self._delayed = state.part(UnderWay), DelayedDiffusion(state, regimes)
        self._events, self._time_events, _, self._constraints = conditions
        self._indeterminate = IndeterminateRates(state)
        self._direct_method = DirectMethod(
            state, saver, self._events, self._constraints, regimes.scaled
        )
        assembly = Assembly(state, regimes, conditions, saver, equipment)
        self._partition, self._weighs_cost = assembly.partition(), assembly.weighs_cost
        self._averages = assembly.averages
        self._stepper: Stepper = (
            HybridStep(state, assembly.step_parts()) if assembly.takes_steps else MissingStep(state)
        )
        self._is_renewed = state.program.cell(Mask, True)  # by the start of the run or by an event
        self._steps_to_partition = state.program.cell(Real)

    def start(self) -> None:
        """The rest of step 1, once the run has its starting values."""
        self._under_way.start_run()
        self._saver.start()

    def end_delays(self) -> Mask:
        """Those that are due. Returns whether that is done, as it must be before `settle`."""
        under_way = self._under_way
        if not under_way:
            return Mask.of(True)
        under_way.end_due()
        if self._delayed:
            with when(self._delayed.catch_up()):
                self._steps_to_partition.value = 0
            under_way.end_due()
        return under_way.next_time > self._state.time.value

    def settle(self) -> None:
        """Do all that is due at the present time: events first, and then outputs."""
        state = self._state
        if state.pause and state.system.is_dynamic:  # a saved state has no regimes
            with when(self.has_ended()):
                self._make_counts_whole()
                self._regimes.make_all_jump()
                self._catch_up()
        if self._events:
            with when(self._events.pending()):
                self._make_counts_whole()
                self._events.execute_due()
                self._is_renewed.value = True
                self._catch_up()
        if self._delayed:  # so that another run can carry on from here
            with when(self.has_ended()):
                self._make_counts_whole()
        state.check_counts()
        with when(state.is_healthy()):
            self._constraints.watch(state.now())
            self._saver.save_before(maths.neighbour(state.time.value, 1))
            self._indeterminate.watch(self._saver.point.value)

    def has_ended(self) -> Mask:
        """Step 4."""
        return self._state.time.value >= self._state.until

    def look_ahead(self) -> None:
        """Find the next time event, and whether the partition must be renewed before P steps."""
        is_renewed = self._is_renewed.value
        self._is_renewed.value = False
        self._time_events.update(is_renewed)
        with when(is_renewed):
            self._stepper.restart()
        with when(is_renewed | (self._partition.is_outdated() & ~self._stepper.is_split)):
            self._steps_to_partition.value = 0

    def needs_partition(self) -> Mask:
        """Step 8."""
        return (self._steps_to_partition.value <= 0) & ~self._stepper.is_split

    def needs_plan(self) -> Mask:
        """Whether that is one of the costly decisions on averaging."""
        return self.needs_partition() & self._partition.plans_next

    @property
    def is_averaging(self) -> Mask:
        return self._averages.is_active

    @property
    def takes_brief_steps(self) -> Mask:
        """Rather than bursts of jumps, beside which such a run would mostly idle."""
        if self._state.mode is not Mode.STEPS:
            return self._regimes.any_fast
        is_brief = self._stepper.expected_firings() < self.burst.to_real() * _BRIEF_STEP
        return self._regimes.any_fast | is_brief

    def partition(self) -> None:
        """Step 2."""
        with when(self._partition.decide(self._next_halt())):
            self._stepper.restart()
        self._catch_up()
        self._steps_to_partition.value = self._partition.period

    @property
    def burst(self) -> Int:
        """The firings from one partition to the next. In the paper each counts as a step."""
        if self._state.system.is_dynamic and not self._weighs_cost:
            return self._partition.period.to_int()
        return Int.of(self._direct_method.burst_length)

    def jump(self) -> None:
        """Steps 5 to 7 while nothing is fast, for one burst."""
        self._direct_method.advance(self._with_regimes(self._next_stop()), self.burst)
        if self._weighs_cost:
            self._steps_to_partition.value -= self._partition.period / self._bursts_per_partition()
        else:
            self._steps_to_partition.value = 0

    def step(self) -> None:
        """Steps 5 to 7, once."""
        jumps = self._state.jumps.value
        self._delayed.prepare_step(self._next_halt())
        self._stepper.take(self._with_regimes(self._next_halt()), self.burst)
        firings = self._state.jumps.value - jumps
        counted = self._partition.steps_counted(firings)
        if self._weighs_cost:  # a run that only jumps decides by its bursts, as in `jump`
            by_burst = 1 + firings * self._partition.period / self.burst.to_real()
            counted = where(
                self._regimes.any_fast, counted, by_burst / self._bursts_per_partition()
            )
        self._steps_to_partition.value -= counted

    def _bursts_per_partition(self) -> Real:
        bursts = firings_between_decisions(self._state) / self.burst.to_real()
        return where(self._regimes.scaled.is_active, 1.0, maths.maximum(bursts, 1.0))

    def _make_counts_whole(self) -> None:
        self._partition.prepare_for_events()
        self._catch_up()

    def _catch_up(self) -> None:
        if self._delayed:
            self._delayed.catch_up()
            self._under_way.end_due()

    def _with_regimes(self, stop: Real) -> Real:
        """Or the earlier time at which they, or the batch that one replays, must be renewed."""
        stop = maths.minimum(stop, self._partition.next_time)
        return maths.minimum(stop, self._delayed.next_time) if self._delayed else stop

    def _next_stop(self) -> Real:
        return maths.minimum(self._state.until, self._time_events.next_time, self._events.next_time)

    def _next_halt(self) -> Real:
        return maths.minimum(self._next_stop(), self._saver.next_time.value)


class Stepper(Protocol):
    """Takes the steps of a run in which something moves between firings."""

    @property
    def is_split(self) -> Mask:
        """Whether the run is inside a splitting step, where nothing may be decided."""

    def expected_firings(self) -> Real:
        """Of those that the next step makes by thinning."""

    def restart(self) -> None:
        """The state is new: a run has started, or an event has changed it."""

    def take(self, halt: Real, burst: Int) -> None:
        """Attempt one step, which ends at `halt` at the latest, or after a `burst` of jumps."""


class HybridStep:
    """The fast part moves until the step's end or a slow firing."""

    def __init__(self, state: RunState, parts: StepParts) -> None:
        self._state, self._parts = state, parts

    @property
    def is_split(self) -> Mask:
        return self._parts.splitting.is_open

    def expected_firings(self) -> Real:
        return self._parts.thinning.expected_firings()

    @subroutine
    def restart(self) -> None:
        self._parts.langevin.restart()
        self._parts.locator.restart()
        self._parts.splitting.restart()

    @subroutine
    def take(self, halt: Real, burst: Int) -> None:
        state, parts = self._state, self._parts
        langevin, hazard, locator = parts.langevin, parts.hazard, parts.locator
        time, delta = state.time.value, state.inputs.scalar(state.system.options.longest_step)
        state.steps.value += 1
        hazard.draw_first_threshold()  # step 3

        # Step 5. The slack keeps rounding from leaving a sliver of a step before the halt.
        stop = where(halt - time < delta * (1 + 1e-9), halt, time + delta)
        stop = parts.splitting.open(langevin.largest_stable_step(), stop)
        stop = parts.thinning.open(langevin.largest_stable_step(), stop, burst.to_real())
        if under_way := state.part(UnderWay):  # thinning ends those firings itself
            stop = where(parts.thinning.is_open, stop, maths.minimum(stop, under_way.next_time))
        unhindered = langevin.propose(stop - time)
        h = hazard.bound(locator.limit(unhindered))
        attempt = langevin.attempt(h, hazard.margin)
        with when(locator.permits(attempt, unhindered)):
            arrival = hazard.integrate(attempt)
            share = maths.minimum(arrival.share, parts.thinning.fire(attempt))

            # Step 6.
            record_batches = langevin.batch_recorder(attempt, share)
            with when(~parts.thinning.is_open):
                left = share
                if langevin.can_average:
                    is_near = locator.is_near(h, unhindered)
                    left = langevin.approach_end(attempt, share, is_near, arrival.is_reached)
                langevin.advance(attempt, left)
            taken = h * share
            state.time.value = where(taken < stop - time, maths.minimum(time + taken, stop), stop)
            record_batches(maths.minimum(langevin.largest_stable_step(), delta))

            # Step 7.
            with when(hazard.check_bound(arrival, taken), rare=True):
                parts.relaxation.absorb_firings()
            with when(arrival.is_reached):
                hazard.fire(arrival)
            parts.relaxation.absorb_firings()
        parts.thinning.close()
        parts.splitting.close()


class MissingStep:
    """Stands in until a run needs a step, since compiling one takes longer than many runs do."""

    def __init__(self, state: RunState) -> None:
        self._state = state

    @property
    def is_split(self) -> Mask:
        return Mask.of(False)

    def expected_firings(self) -> Real:
        return Real.of(0)

    def restart(self) -> None:
        pass

    def take(self, halt: Real, burst: Int) -> None:
        self._state.fail(Mask.of(True), Status.NEEDS_DIFFUSION)
