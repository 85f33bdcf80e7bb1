"""Whether the output times of a result miss the sudden changes that its figure should show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.deadlines import deadline_of
from hybridcli.model.expression import ZERO, variables_in
from hybridcli.model.network import Event, Network
from hybridcli.results.stored.ensemble import StoredEnsemble

Array = NDArray[np.float64]

_SAME_TIME = 1e-9  # of the run's length
_MOST_DOSES = 10**6  # of one periodic event
_RUNS_LOOKED_AT = 100


def missed_moments(results: StoredEnsemble, runs: Sequence[int] | None) -> Iterator[str]:
    """Notices, from the first point of a scan. `runs` are those drawn, or None for all."""
    _, point = next(results.scan_points())
    if len(missed := _between_outputs(doses := _doses(point), point)):
        yield (
            f"the output times miss {len(missed):,} of the {len(doses):,} doses and other timed "
            f"events, first at t = {missed[0]:.6g}, so the figure cuts their peaks unequally; "
            "simulate with --points or --times that fall on them"
        )
    if point.settings.divide:
        divisions = point.divisions((runs or point.runs)[:_RUNS_LOOKED_AT]).time
        if len(_between_outputs(divisions, point)):
            yield (
                "divisions fall between the output times, so the figure draws each as a slope from "
                "the output before it to the one after; simulate with more --points to sharpen them"
            )


def _between_outputs(moments: Array, results: StoredEnsemble) -> Array:
    times = results.times
    slack = _SAME_TIME * (times[-1] - results.settings.start_time)
    moments = moments[(moments > times[0]) & (moments < times[-1])]
    following = times[np.searchsorted(times, moments - slack)]
    return np.extract(following > moments + slack, moments)


def _doses(results: StoredEnsemble) -> Array:
    """The times of the events that depend on the time alone and change something recorded."""
    if not (results.settings.event or "<event" in results.provenance.sbml):
        return np.empty(0)
    from hybridcli.protocols.networks import Networks  # loads libsbml, which is slow
    from hybridcli.sbml import Model

    try:
        network = Networks(Model.from_text(results.provenance.sbml)).build(results.settings)
    except InputError:  # which an earlier release accepted
        return np.empty(0)
    shown = (network.observables[id] for id in results.variables if id in network.observables)
    recorded = variables_in(*(getattr(each, results.settings.quantity) for each in shown))
    end = float(results.times[-1])
    times = [
        _times_of(event, network, end)
        for event in network.events
        if not event.division and any(i in recorded for i, _ in event.assignments)
    ]
    moments = np.unique(np.concatenate([np.empty(0), *times]))
    return np.extract((moments >= results.times[0]) & (moments <= end), moments)


def _times_of(event: Event, network: Network, end: float) -> Array:
    if event.period and all(part.is_constant for part in event.period):
        first, interval, last = network.at_start(event.period)
        count = math.floor((min(last, end) - first) / interval + _SAME_TIME) + 1
        return first + interval * np.arange(min(count, _MOST_DOSES))
    delay = event.delay or ZERO
    if (deadline := deadline_of(event.trigger)) and delay.is_constant:
        return np.array(network.at_start([deadline.level + delay]))
    return np.empty(0)
