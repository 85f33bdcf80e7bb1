"""What a scheme is given, and what it must do."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from hybridcli.jit import Array, Real
from hybridcli.solvers.langevin.excursions import Excursions
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.mean_path import Attempt
from hybridcli.solvers.langevin.noise import ChannelNoise
from hybridcli.solvers.langevin.step_control import DepletionLimits
from hybridcli.solvers.langevin.tolerance import Tolerance
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.partition.delayed_diffusion import DelayedDiffusion
from hybridcli.solvers.problem.run_state import RunState


@dataclass(frozen=True)
class Equation:
    """The equation to integrate, evaluated at the start of the step, and how well to do it."""

    state: RunState
    field: VectorField
    jacobian: Jacobian
    tolerance: Tolerance
    depletion: DepletionLimits
    excursions: Excursions
    noise: ChannelNoise
    delayed: DelayedDiffusion


class ByExtents(NamedTuple):
    """A finished step: how far each flow has run."""

    extents: Array[Real]


class WithMeans(NamedTuple):
    """Likewise, and the means that the averaged species take."""

    extents: Array[Real]
    means: Array[Real]


class ToState(NamedTuple):
    """A finished step without noise: where it ends."""

    x: Array[Real]


class Scheme(Protocol):
    """A step is judged on its mean path, and only then is its noise drawn.

    A scheme changes no variable of the run. The arrays that it returns hold until its next call.
    """

    def restart(self) -> None:
        """The state has been set anew."""

    def largest_stable_step(self) -> Real:
        """How far one step can go, slow firings aside; 0 if steps cannot be split."""

    def propose(self, ceiling: Real) -> Real:
        """The step to attempt next."""

    def attempt(self, h: Real, margin: Real) -> Attempt:
        """Take a step without noise. An error in the hazard counts less within its `margin`."""

    def finish(self, attempt: Attempt, share: Real) -> ByExtents | WithMeans | ToState:
        """A share of an accurate attempt, with noise."""
