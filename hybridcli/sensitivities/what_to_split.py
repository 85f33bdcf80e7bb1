"""Whether the split coupling pays, and for which channels.

What one copy fires beyond the other is a rate with a kink, which often falls to zero, so it must
jump where the plain channel would diffuse. Busy channels are therefore left unsplit. They keep the
speed of the hybrid, and their noise is the least.
"""

from dataclasses import replace

import numpy as np

from hybridcli.ensemble.job import Job, solver_options
from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.ensemble.pool import Check
from hybridcli.protocols.timers import with_timers
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.moments import Array
from hybridcli.sensitivities.pairs import job_at
from hybridcli.sensitivities.study import Values
from hybridcli.solvers.partition.cost_model import step_cost
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.simulator import Simulator

_RUNS, _TIMES = 64, 16  # of the survey of the rates
_PREFERENCE = 2  # for the smaller error, over the shorter wait: the number of runs is given
_ALLOWANCE = 2  # the firings of split channels, in units of what a plain run costs


def obstacle_to_splitting(job: Job) -> str | None:
    settings, network = job.settings, job.network
    if settings.method in ("ode", "cle"):
        return f"--method {settings.method}, in which nothing jumps"
    if settings.fast:
        return "--fast"
    may_be_pending = network.delays or any(event.delay for event in network.events)
    if settings.start_from and (settings.stop or may_be_pending):
        return "--start-from beside a stop or a delay"
    return None


def channels_to_split(job: Job, task: tuple[Values, Work], check: Check) -> tuple[int, ...]:
    """The quietest, as many as could jump for about the work of the plain runs.

    None where averaging saves most of the work, since it would not apply to the doubled network.
    """
    job, work = job_at(job, task[0]), task[1]
    network, options, runs = job.network, solver_options(job.settings), job.settings.runs
    system = System(network, options)
    allowance = _ALLOWANCE * _firings_worth(work, system)
    if work.jumps + work.diffused <= allowance:
        return tuple(range(len(network.channels)))
    if work.averaged > allowance:
        return ()
    firings = _mean_firings(job, system, check)
    order = np.argsort(firings, kind="stable")
    chosen = order[firings[order].cumsum() <= allowance / runs]
    return tuple(sorted(chosen.tolist())) if firings[chosen].any() else ()


def splitting_pays(
    job: Job, channels: int, split: tuple[Array, Work], common: tuple[Array, Work]
) -> bool:
    """From the errors and the work of a pilot of each coupling. No clock is read."""
    system = System(job.network, solver_options(job.settings))
    # A firing or a step costs in proportion to the number of channels.
    size = 2 + channels / len(system.channels)
    cost = size * _firings_worth(split[1], system) / max(_firings_worth(common[1], system), 1)
    with np.errstate(all="ignore"):
        logs = 2 * np.log(common[0] / split[0])
    gain = np.exp(logs[np.isfinite(logs)].mean()) if np.isfinite(logs).any() else 1.0
    # A pilot seldom sees a rare event, so it is not believed that splitting adds variance.
    return bool(max(gain, 1) * _PREFERENCE >= cost)


def _firings_worth(work: Work, system: System) -> float:
    return work.jumps + step_cost(system) * work.steps


def _mean_firings(job: Job, system: System, check: Check) -> Array:
    network, end, cache = with_timers(job.network), system.options.times[-1], cache_of(job.model)
    # Early times too, since a stop or a transient may hold all the firings.
    times = np.union1d(np.linspace(0, end, _TIMES + 1), end * 0.5 ** np.arange(_TIMES))
    options = replace(system.options, times=tuple(times.tolist()))
    with SET_UP:
        simulator = Simulator(network, options, system.jump_propensities, cache=cache.kernels)
    inputs = (
        cache.networks.inputs(job.settings).rows(job.network, range(_RUNS))
        if job.settings.tables
        else None
    )
    block = simulator.simulate(0, range(_RUNS), on_progress=check, inputs=inputs)
    rates = block.values
    if network.stop is not None:
        stopped = block.per_run[:, -1:] - job.settings.start_time < times
        rates = np.where(stopped[:, :, None], 0.0, rates)
    return np.asarray(np.trapezoid(rates.mean(axis=0), times, axis=0))
