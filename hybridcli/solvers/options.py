"""What a solver needs to know beside the network."""

from dataclasses import dataclass
from typing import Literal

from hybridcli.settings.definition import DEFAULT_EPS, DefaultFloat


@dataclass(frozen=True)
class SolverOptions:
    """The settings that bear on how a network is simulated."""

    times: tuple[float, ...]  # output times: increasing, none negative; the run ends at the last
    method: Literal["hybrid", "ssa", "cle", "ode"] = "hybrid"
    eps: float = DEFAULT_EPS["auto"]
    delta: float | None = None  # None: a hundredth of the run
    repartition_every: int = 20
    rtol: float | None = None  # None: the method's default
    atol: float | None = None
    partition: Literal["auto", "bound"] = "auto"
    fast: tuple[str, ...] | None = None  # ids of reactions or channels: a static partition
    scheme: Literal["auto", "ito", "implicit", "burrage"] = "auto"
    averaging: bool = True  # of the reactions of short-lived species, under the partition `auto`
    # Solvers count time from the start of a run. This is added to the times that they report.
    start_time: float = 0.0
    every_firing: bool = False  # whether SSA logs each
    saves_states: bool = False  # whether runs begin and pause where each call says

    def __post_init__(self) -> None:
        if isinstance(self.eps, DefaultFloat):
            object.__setattr__(self, "eps", float(DEFAULT_EPS[self.partition]))

    @property
    def longest_step(self) -> float:
        """Δ."""
        return self.delta or self.times[-1] / 100
