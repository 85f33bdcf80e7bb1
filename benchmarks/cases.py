"""The models that are timed, and for how long each is simulated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import generated
from hybridcli.model.network import Network
from hybridcli.sbml import Model, build_network, read_model
from validation.bundled import model_path
from validation.ensembles import simulate

POINTS = 101


class Unavailable(Exception):
    """A measurement that cannot be made here; the message says why."""


@dataclass(eq=False)
class Case:
    title: str
    t_end: float
    load: Callable[[], Model]
    overrides: dict[str, float] = field(default_factory=dict)
    molecules_per_unit: float | None = None
    truth: str = "SSA"  # what the accuracy gate compares with
    check_weight: float = 1.0  # scales the time that the gate's ensembles get
    most_recorded: int | None = None  # species
    t_start: float = 0.0  # up to which the rate equations stand in

    @cached_property
    def model(self) -> Model:
        return self.load()

    @cached_property
    def network(self) -> Network:
        network = build_network(
            self.model,
            stochastic=True,
            overrides=self.overrides,
            molecules_per_unit=self.molecules_per_unit,
        )
        return _started_at(network, self.t_start) if self.t_start else network

    @cached_property
    def species(self) -> list[str]:
        """The species that reactions change. Every simulator records these."""
        changed = [variable.id for variable in self.network.variables if variable.discrete]
        return changed[: self.most_recorded]

    @property
    def label(self) -> str:
        start = f" from t = {self.t_start:g}" if self.t_start else ""
        return f"{self.title}{start}, T = {self.t_end:,g}"

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(np.linspace(0, self.t_end, POINTS).tolist())


def _started_at(network: Network, time: float) -> Network:
    state = simulate(replace(network, stochastic=False), time, 1, method="ode").final[0]
    pairs = zip(network.variables, state.round().tolist(), strict=True)
    return replace(network, variables=tuple(replace(v, initial=abs(x)) for v, x in pairs))


def biomodel(folder: Path | None, number: int) -> Path:
    name = f"BIOMD{number:010d}.xml"
    if folder is None or not (folder / name).is_file():
        raise Unavailable(f"--biomodels must name a folder that holds {name}")
    return folder / name


def all_cases(biomodels: Path | None) -> dict[str, Case]:
    def own(name: str, title: str, t_end: float, **more: Any) -> Case:
        return Case(title, t_end, lambda: read_model(model_path(name)), **more)

    def published(number: int, t_end: float, **more: Any) -> Case:
        def load() -> Model:
            return read_model(biomodel(biomodels, number))

        return Case(f"BioModel {number}", t_end, load, **more)

    tighter = "a tighter hybrid"
    return {
        "mm": own("michaelis_menten", "Michaelis-Menten", 100),
        "lv": own("lotka_volterra", "Lotka-Volterra", 15),
        "vilar": own("vilar", "Vilar", 200),
        "mapk": own("mapk", "MAPK", 10, check_weight=5),
        "omega": own("mapk", "MAPK, ω = 1e8", 10, overrides={"omega": 1e8}, truth=tighter),
        "504": published(504, 20_000, check_weight=0.5),
        "293": published(293, 2_000),
        "474": published(474, 1, check_weight=0.5),
        # It fires too often to be simulated whole, so two stretches of its run are timed.
        "19early": published(19, 0.5),
        "19late": published(19, 0.005, t_start=10, check_weight=10),
        "stiff": Case(
            "Stiff pair",
            2,
            lambda: Model.from_text(generated.stiff_pair(), "stiff"),
            truth="the closed form",
        ),
    }
