"""What delays, bursts and long protocols cost."""

import statistics
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import hybridcli
from benchmarks.cases import Case
from benchmarks.process import HYBRIDSIM, as_installed, wall_seconds
from benchmarks.yardsticks import Yardstick
from validation.faults import CELLS
from validation.pages import at_most, figures, table

FIRING_AIM, YARDSTICK_AIM, START_AIM = 2, 1, 3
_END = 1000.0
# A birth and a death at a rate of 20 each, so that half of the firings are of the kind named.
_KINDS = {
    "plain": {},
    "fixed delay": {"delay": "make=5"},
    "gamma delay": {"delay": "make=gamma(4, 1.25)"},
    "geometric burst": {"burst": "make: X=geometric(1)"},
    "Poisson burst": {"burst": "make: X=poisson(1)"},
}
_IN_BIOSCRAPE = {
    "plain": (),
    "fixed delay": ("fixed", [], ["X"], {"delay": 5.0}),
    "gamma delay": ("gamma", [], ["X"], {"k": 4.0, "theta": 1.25}),
}
_BUSY = {
    "delayed_flood": {"t_end": 12, "delay": "make=10"},
    "busy_bursts": {"t_end": 20, "burst": "make: X=geometric(10)"},
}


def _timed(model: hybridcli.Model, **settings: object) -> tuple[float, int]:
    """Seconds, and jumps."""
    start = time.process_time()
    results = hybridcli.simulate(model, seed=1, jobs=1, on_notice=lambda _: None, **settings)
    return time.process_time() - start, results.work.jumps


def _ours(model: hybridcli.Model, settings: dict[str, str]) -> float:
    seconds, jumps = _timed(model, method="ssa", t_end=_END, runs=1024, **settings)
    return seconds / jumps


def _bioscrape(delay: tuple[object, ...]) -> float:
    """It does not count its firings, so their expected number stands in."""
    from bioscrape.simulator import py_simulate_model
    from bioscrape.types import Model

    birth = ([], [] if delay else ["X"], "massaction", {"k": 20.0}, *delay)
    death = (["X"], [], "massaction", {"k": 1.0})
    model = Model(species=["X"], reactions=[birth, death], initial_condition_dict={"X": 0})
    times, runs, start = np.linspace(0, _END, 1001), 50, time.process_time()
    for _ in range(runs):
        py_simulate_model(times, model, stochastic=True, delay=bool(delay), return_dataframe=False)
    return (time.process_time() - start) / (runs * 40 * _END)


def firings(rounds: int) -> str:
    model = hybridcli.load_model(CELLS / "fixed_delay.xml")
    timers = {("ours", kind): partial(_ours, model, each) for kind, each in _KINDS.items()}
    if find_spec("bioscrape"):
        timers |= {("peer", kind): partial(_bioscrape, x) for kind, x in _IN_BIOSCRAPE.items()}
    times = [{key: timer() for key, timer in timers.items()} for _ in range(rounds + 1)][1:]
    cost = {key: statistics.median(each[key] for each in times) * 1e9 for key in timers}
    rows = []
    for kind in _KINDS:
        ratio, peer = cost["ours", kind] / cost["ours", "plain"], cost.get(("peer", kind))
        shown = figures(cost["ours", kind]), figures(ratio), at_most(ratio, FIRING_AIM)
        rows.append((kind, *shown, figures(peer) if peer else ""))
    return table(("births", "ns a firing", "ratio", "aim", "bioscrape, ns"), rows)


def busy(vilar: Case) -> str:
    yardstick, rows = Yardstick(vilar), []
    for name, settings in _BUSY.items():
        model = hybridcli.load_model(CELLS / f"{name}.xml")
        seconds = [_timed(model, runs=4096, **settings)[0] / 4096 for _ in range(2)][-1]
        cost = yardstick.of(seconds)
        rows.append((name, figures(cost), at_most(cost, YARDSTICK_AIM)))
    return table(("case", "yardsticks", "aim"), rows)


def long_protocols(rounds: int) -> str:
    as_installed()
    with tempfile.TemporaryDirectory() as folder:
        signal, doses = Path(folder, "signal.csv"), Path(folder, "doses.yaml")
        times = np.linspace(0, 10, 100_000)
        rows = np.column_stack([times, 10 + 5 * np.sin(times)])
        np.savetxt(signal, rows, "%.8g", ",", header="time,k", comments="")
        events = (f"  - 'time >= {n / 100}: X = X + {1 + n % 7}'\n" for n in range(1000))
        doses.write_text("event:\n" + "".join(events))
        commands = {
            "neither": (CELLS / "repeated_dose.xml",),
            "an input of 100,000 rows": (CELLS / "measured_input.xml", "--input", signal),
            "1,000 timed events": (CELLS / "repeated_dose.xml", "--config", doses),
        }
        cells = []
        for name, arguments in commands.items():
            command = (*HYBRIDSIM, "run", *arguments, "--t-end", 10)
            caches = (f"{folder}/{name} {n}" for n in range(rounds))
            seconds = statistics.median(wall_seconds(command, cache) for cache in caches)
            cells.append((name, figures(seconds), at_most(seconds, START_AIM)))
    return table(("protocol", "seconds", "aim"), cells)
