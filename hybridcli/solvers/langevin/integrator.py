"""The Langevin dynamics of the fast channels, with the rate rules beside them."""

from collections.abc import Callable

from hybridcli.jit import Array, Mask, Real, Var, maths, span, when, while_
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.conservation import DependentSpecies
from hybridcli.solvers.langevin.excursions import Excursions
from hybridcli.solvers.langevin.extents import Extents
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.mean_path import Attempt
from hybridcli.solvers.langevin.noise import ChannelNoise
from hybridcli.solvers.langevin.schemes import choose_scheme
from hybridcli.solvers.langevin.schemes.averaging import AveragingScheme, WithAveraging
from hybridcli.solvers.langevin.schemes.scheme import ByExtents, Equation, ToState, WithMeans
from hybridcli.solvers.langevin.sparse_lu import SparseLU
from hybridcli.solvers.langevin.step_control import DepletionLimits, FadingLimit
from hybridcli.solvers.langevin.tolerance import Tolerance
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.critical import CriticalChannels
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from hybridcli.solvers.partition.poles import Poles
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.run_state import RunState


class LangevinIntegrator:
    """Gives a scheme its equation, and moves the state by what the scheme returns."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        critical: CriticalChannels,
        averages: Averages,
        field: VectorField,
        jacobian: Jacobian,
        excursions: Excursions,
        poles: Poles,
        with_implicit: bool,
        averaging_factors: SparseLU | None,
    ) -> None:
        self._x, self._field, self._jacobian = state.x, field, jacobian
        self._state, self._critical, self._averages = state, critical, averages
        self.can_average = bool(averaging_factors)
        self._extents = Extents(state, regimes, averages, field, poles)
        self._dependent_species = DependentSpecies(state)
        depletion = DepletionLimits(state, field, jacobian, poles)
        self._fading = FadingLimit(state, field, jacobian)
        self.tolerance = Tolerance(state, regimes, averages, jacobian)
        self._delayed = delayed = DelayedDiffusion(state, regimes)
        noise = ChannelNoise(state, field, jacobian, delayed)
        equation = Equation(
            state, field, jacobian, self.tolerance, depletion, excursions, noise, delayed
        )
        path = field.new_path()
        self._scheme = choose_scheme(equation, path, with_implicit)
        if averaging_factors:
            averaging = AveragingScheme(equation, path, regimes, averages, averaging_factors)
            self._scheme = WithAveraging(self._scheme, averaging, averages, path)

    def restart(self) -> None:
        self._scheme.restart()
        self.tolerance.forget_noise()
        self._dependent_species.measure()

    def largest_stable_step(self) -> Real:
        return self._scheme.largest_stable_step()

    def propose(self, ceiling: Real) -> Real:
        """Evaluate the rates and their derivatives at the present state, and choose a step."""
        self._linearise()
        if self._delayed:
            ceiling = maths.minimum(ceiling, self._delayed.longest_step)
        return self._scheme.propose(self._fading.limit(ceiling))

    def _linearise(self) -> None:
        self._field.begin_step(self._critical)
        self._jacobian.evaluate()

    def attempt(self, h: Real, margin: Real) -> Attempt:
        return self._scheme.attempt(h, margin)

    def batch_recorder(self, attempt: Attempt, share: Real) -> Callable[[Real], None]:
        """See `DelayedDiffusion.recorder`."""
        path = attempt.path
        return self._delayed.recorder(
            self._field.start, path.end_velocity, path.extent, attempt.h, share
        )

    def move_by(self, extents: Array[Real]) -> None:
        """Outside a step."""
        self._extents.apply(extents)

    def approach_end(self, attempt: Attempt, share: Real, is_near: Mask, fires: Mask) -> Real:
        """Cover most of that share in ever shorter steps, if need be, and return the rest.

        One averaged step leaves a stiff count without its variance. That matters where the
        step `is_near` a condition, which could show or freeze the count, or `fires` beside a
        count that can halt it.
        """
        field, plan, left = self._field, self._averages.plan, Var(share)
        hazard, is_needed = field.start[field.hazard], Var(is_near)
        for i in span(plan.can_halt.size):
            is_needed.value |= fires & plan.can_halt[i]
        is_needed.value &= self._averages.is_active

        def is_coarse() -> Mask:
            return is_needed.value & (attempt.h * left.value > plan.finest_step.value)

        with while_(lambda: is_coarse().any()):
            with when(is_coarse()):
                part = left.value * limits.APPROACH_SHARE
                self.advance(attempt, part)
                self._state.time.value += attempt.h * part
                self._state.steps.value += 1
                left.value -= part
            self._linearise()  # in all lanes, since it spoils those that it leaves out
        field.start[field.hazard] = hazard  # which lanes without an accepted step have yet to read
        return left.value

    def advance(self, attempt: Attempt, share: Real) -> None:
        match self._scheme.finish(attempt, share):
            case ByExtents(extents):
                self._extents.apply(extents)
                self._dependent_species.rebuild()
            case WithMeans(extents, means):
                self._extents.apply(extents, means)
                with when(~self._averages.is_active):
                    self._dependent_species.rebuild()
            case ToState(x):
                for i in span(x.size):
                    self._x[i] = x[i]
        self.tolerance.note_noise(attempt, share)
