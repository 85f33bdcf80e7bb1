"""A model with its settings resolved, which can simulate any block of its runs."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from hybridcli.ensemble.advice import with_scale_from_ode
from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.ensemble.resolving import default_selection, resolved
from hybridcli.errors import HybridsimError, InputError
from hybridcli.model.block import Block, cut
from hybridcli.model.collector import collector_paused
from hybridcli.model.deadlines import elapsed
from hybridcli.model.network import Network
from hybridcli.protocols.pending import CarriedOver, most_kept
from hybridcli.protocols.run_inputs import RunInputs
from hybridcli.protocols.timers import with_timers
from hybridcli.results.contents.batch import Batch, each_once
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.violations import violations_of
from hybridcli.sbml import Model
from hybridcli.sbml.building.rounding import MissingScaleError
from hybridcli.sbml.model import blaming
from hybridcli.settings import Settings
from hybridcli.settings.definition import scan_text
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.runtime.activity import Activity
from hybridcli.solvers.runtime.run_records import Pending
from hybridcli.solvers.simulator import Simulator

MAX_VALUES_PER_RUN = 2**25  # 256 MiB: a run is held in memory whole
_BYTES_PER_BLOCK = 2**21  # stays in the cache on its way to the writer
_MOST_BYTES_PER_BLOCK = 2**24
# Lanes idle as the last runs of a block end, more so where runs are parked outside the lanes.
_FEWEST_RUNS_PER_LANE, _FEWEST_PARKING_RUNS_PER_LANE = 4, 16


def network_for(model: Model, settings: Settings, point: int = 0) -> Network:
    try:
        with SET_UP, collector_paused():
            return cache_of(model).networks.build(settings, point)
    except MissingScaleError as error:
        raise with_scale_from_ode(error, model, settings, point) from None


def solver_options(settings: Settings) -> SolverOptions:
    names = [each.name for each in fields(SolverOptions) if hasattr(Settings, each.name)]
    shared = {name: getattr(settings, name) for name in names}
    times, start = settings.output_times, settings.start_time
    times = tuple(elapsed(times, start).tolist()) if start else times
    return replace(SolverOptions(**shared), times=times)


class _Point(NamedTuple):
    """What simulating one point of a scan takes."""

    simulator: Simulator
    notices: tuple[str, ...]
    network: Network
    inputs: RunInputs | None
    carried: CarriedOver | None


class Job:
    """A model with its settings, which threads may share. It compiles only when it must."""

    def __init__(self, model: Model, settings: Settings, threads: int = 1) -> None:
        self.model = model
        self.activity = Activity()
        self.network = network_for(model, settings)  # at the first point of a scan
        with blaming(model.origin):
            self.settings = resolved(settings, self.network)
        variables = self.settings.select or default_selection(
            self.network, model.origin, settings.define
        )
        reactions = tuple(channel.id for channel in self.network.channels)
        name = model.name.encode(errors="replace").decode()  # a file's name may be any bytes
        varied = tuple(id for id, _ in self.network.kept_starts)
        self.provenance = Provenance(
            name, model.text, self.settings, variables, reactions, varied=varied
        )
        self.seed = self.settings.seed or 0
        if settings.start_from:  # or under the earlier seed, a run would repeat its own noise
            generation = f"generation {settings.start_from.facts.get('generation', 1)}"
            self.seed ^= int.from_bytes(hashlib.sha256(generation.encode()).digest()[:8])
        times = self.settings.time_count
        _check_size(times, len(variables), len(reactions))
        self._run_bytes = 8 * times * len(variables)
        runs = len(settings.own_runs)
        self._runs_per_thread = min(runs, math.ceil(runs * settings.scan_size / threads))
        if settings.every_firing:  # a block may have room for only one run
            self._runs_per_thread = 1
        self._prepared = lru_cache(maxsize=4 * threads + 4)(self._prepare)

    def simulator(self, point: int = 0) -> Simulator:
        with SET_UP:
            return self._prepared(point).simulator

    def notices(self, point: int = 0) -> tuple[str, ...]:
        with SET_UP:
            return self._prepared(point).notices

    def runs_in(self, size: int = _BYTES_PER_BLOCK) -> int:
        """How many runs make a block of about `size` bytes: whole sets of lanes, if they fit."""
        simulator = self.simulator()
        lanes = simulator.lanes
        per_lane = _FEWEST_PARKING_RUNS_PER_LANE if simulator.parks_runs else _FEWEST_RUNS_PER_LANE
        runs = max(size // self._run_bytes, per_lane * lanes)
        runs = min(runs, _MOST_BYTES_PER_BLOCK // self._run_bytes)
        return runs - runs % lanes if runs >= lanes else max(runs, 1)

    def batch(
        self, point: int, runs: range, on_progress: Callable[[float], None] | None = None
    ) -> Batch:
        """A summary is reduced piece by piece, so it may cover any number of runs."""
        settings = self.settings

        def simulate(piece: range) -> Batch:
            before = piece.start - runs.start
            report = on_progress and (lambda done: on_progress(before + done))
            under_way = carried.rows(np.arange(piece.start, piece.stop)) if carried else None
            block = simulator.simulate(
                self.seed,
                piece,
                timelines=settings.kept_timelines,
                on_progress=report,
                keep_going=settings.keep_going,
                observer=partial(self.activity.add, point),
                inputs=inputs.rows(network, piece) if inputs else None,
                pending=Pending(under_way, most_kept(settings)),
            )
            batch = Batch.of(block, point, settings.summary, settings.output_times)
            return _with_records(batch, block, network, inputs) if block.per_run.size else batch

        with self.naming_point(point):
            with SET_UP:
                simulator, _, network, inputs, carried = self._prepared(point)
            size = self.runs_in() if settings.summary else len(runs)
            batch = reduce(Batch.followed_by, map(simulate, cut(runs, size)))
        return replace(batch, notices=each_once(self.notices(point), batch.notices))

    def network_at(self, point: int) -> Network:
        network = network_for(self.model, self.settings, point) if point else self.network
        if tuple(channel.id for channel in network.channels) != self.provenance.reactions:
            raise InputError("the scanned value changes the model's reactions; run it by itself")
        if tuple(id for id, _ in network.kept_starts) != self.provenance.varied:
            raise InputError("the scanned value changes what is drawn; run it by itself")
        return network

    @contextmanager
    def naming_point(self, point: int) -> Iterator[None]:
        """Put the scanned values before the message of an error."""
        try:
            yield
        except HybridsimError as error:
            if values := self.settings.scan_point(point):
                raise type(error)(f"at {scan_text(values)} of the scan: {error}") from None
            raise

    def experiment_at(self, point: int) -> tuple[Network, RunInputs | None, CarriedOver | None]:
        """The network as solvers take it, and what its runs begin with."""
        networks = cache_of(self.model).networks
        inputs = networks.inputs(self.settings, point) if self.settings.tables else None
        network = self.network_at(point)
        if inputs and self.settings.start_from and self.settings.stop:
            inputs.compare_stop(networks.stop_meaning(self.settings, point, network), network)
        network = with_timers(network, bool(inputs and inputs.may_have_stopped))
        carried = inputs.carried_over(network) if inputs else None
        return carried.network if carried else network, inputs, carried

    def _prepare(self, point: int) -> _Point:
        network, inputs, carried = self.experiment_at(point)
        outputs = [
            getattr(network.observables[name], self.settings.quantity)
            for name in self.provenance.variables
        ]
        options, cache = solver_options(self.settings), cache_of(self.model).kernels
        with collector_paused():
            simulator = Simulator(network, options, outputs, self._runs_per_thread, cache=cache)
        notices = each_once(network.notices, simulator.notices)
        return _Point(simulator, notices, network, inputs, carried)


def _with_records(batch: Batch, block: Block, network: Network, inputs: RunInputs | None) -> Batch:
    """The constraints' timers are summed up, and the other values are kept by run."""
    first = len(network.kept_starts)
    starts, breaches, stops = np.hsplit(block.per_run, [first, first + len(network.constraints)])
    if inputs and inputs.may_have_stopped:
        earlier = inputs.earlier_stop_times(block.runs)[:, None]
        stops = np.where(np.isnan(earlier), stops, earlier)
    violations = violations_of(network.constraints, breaches)
    return replace(batch, per_run=np.hstack([starts, stops]), violations=violations)


def _check_size(times: int, variables: int, reactions: int) -> None:
    """Each reaction's share of fast time is kept at each time too."""
    for count, what, remedy in (
        (variables, "variables", "lower --points, or --select fewer"),
        (reactions, "reactions", "lower --points"),
    ):
        if times * count > MAX_VALUES_PER_RUN:
            raise InputError(
                f"{times:,} times of {count:,} {what} are over the limit of "
                f"{MAX_VALUES_PER_RUN:,} values in a run; {remedy}"
            )
