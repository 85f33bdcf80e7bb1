"""How high each species rises in the solution of the rate equations, and a scale to suit that."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from statistics import median_low
from typing import Any

import numpy as np

from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.errors import HybridsimError, SimulationError
from hybridcli.model.expression import variable
from hybridcli.model.network import Network
from hybridcli.sbml import Model
from hybridcli.sbml.building.rounding import TRACE, power_of_ten_for
from hybridcli.settings import Settings
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator

# Advice is not worth a long wait. Neither limit reads the clock, so it is the same every time.
_MOST_CHANNELS, _MOST_KERNEL_CALLS = 1000, 50
# Shares of the run. The early ones catch a brief first peak.
_MOMENTS = np.union1d(np.linspace(0, 1, 201), np.geomspace(1e-6, 1, 61))
_RARE = 0.01  # of the typical peak
_TOLERATED_FACTOR = 2.0  # by which rounding the start may change a peak


class OdePeaks:
    """Of the species that reactions change, as amounts in the model's units."""

    def __init__(self, model: Model, settings: Settings, point: int = 0) -> None:
        self._cache = cache_of(model)
        length = settings.output_times[-1] - settings.start_time
        self._options = SolverOptions(tuple(map(float, _MOMENTS * length)), "ode", rtol=1e-4)
        self.by_id: dict[str, float] = {}  # empty if the equations are not solved quickly
        try:
            with SET_UP:
                alone: dict[str, Any] = {"fast": None, "every_firing": False, "delay": {}}
                deterministic = replace(settings, method="ode", **alone)
                network = self._cache.networks.build(deterministic, point)
        except HybridsimError:
            return
        self._network = replace(network, stop=None, constraints=())
        self._changed = sorted({i for channel in network.channels for i, _ in channel.changes})
        if len(network.channels) <= _MOST_CHANNELS:
            self.by_id = self._solve(self._network)

    def suitable_scale(self) -> float | None:
        """The least power of ten at which each species, bar the very rarest, reaches 100 molecules.

        It is raised for as long as rounding the start would change the course of the solution, as
        it does when it takes away a seed that should grow.
        """
        if not (typical := typical_of(self.by_id.values())):
            return None
        common = {id: peak for id, peak in self.by_id.items() if peak >= typical * _RARE}
        scale = power_of_ten_for(min(common.values()))
        while scale * typical < 1 / TRACE and not self._survives_rounding(scale, common):
            scale *= 10
        return scale

    def _survives_rounding(self, scale: float, peaks: dict[str, float]) -> bool:
        variables = list(self._network.variables)
        for i in self._changed:
            whole = float(np.rint(variables[i].initial * scale))
            variables[i] = replace(variables[i], initial=whole / scale)
        rounded = self._solve(replace(self._network, variables=tuple(variables)))
        return all(
            1 / _TOLERATED_FACTOR <= rounded.get(id, 0) / peak <= _TOLERATED_FACTOR
            for id, peak in peaks.items()
        )

    def _solve(self, network: Network) -> dict[str, float]:
        calls = itertools.count()

        def give_up_if_slow(_: float) -> None:
            if next(calls) > _MOST_KERNEL_CALLS:
                raise SimulationError

        outputs = [variable(i) for i in self._changed]
        try:
            with SET_UP:
                solver = Simulator(network, self._options, outputs, 1, cache=self._cache.kernels)
            block = solver.simulate(0, range(1), on_progress=give_up_if_slow)
        except HybridsimError:
            return {}
        ids = (network.variables[i].id for i in self._changed)
        return dict(zip(ids, block.values[0].max(axis=0).tolist(), strict=True))


def typical_of(sizes: Iterable[float]) -> float:
    """The median of those that are more than a trace, or 0 if there are none."""
    positive = [size for size in sizes if 0 < size < math.inf]
    least = max(positive, default=0) * TRACE
    return median_low([size for size in positive if size >= least] or [0.0])
