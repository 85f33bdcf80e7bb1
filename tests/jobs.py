"""Small jobs, and ways to run them and compare their results."""

import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hybridcli
from hybridcli.results.recording.checkpoint import Checkpoint
from hybridcli.results.recording.recorder import Recorder

ROOT = Path(__file__).parents[1]
MODEL = ROOT / "tests" / "conversion.xml"  # its runs have fractions, whole numbers and switches
JOB = {"t_end": 10, "points": 11, "runs": 200, "seed": 7, "partition": "bound"}
SCAN = {"X": [2000, 3000, 4000]}
# Small blocks, slowly, so that a signal arrives in the middle on any machine.
SLOWLY = """
import time
from hybridcli.ensemble import schedule
from hybridcli.results.recording import checkpoint
from hybridcli.results.recording import recorder
schedule._SECONDS_PER_BLOCK, checkpoint.SECONDS_BETWEEN = 0, 0.1
add = recorder.Recorder.add
recorder.Recorder.add = lambda *arguments: (add(*arguments), time.sleep(0.05))
"""


def saved_runs(out):
    checkpoint = Checkpoint.load(out)
    return checkpoint.tally.done if checkpoint else 0


def flags(**changes):
    """`JOB` with `changes` as a command line. None leaves a setting out."""
    words = []
    for key, value in (JOB | changes).items():
        flag = "--" + key.replace("_", "-")
        if isinstance(value, dict):
            words += [f"{flag}={id}={','.join(map(str, axis))}" for id, axis in value.items()]
        elif value is not None:
            words.append(flag if value is True else f"{flag}={value}")
    return words


def simulate(model=MODEL, **changes):
    return hybridcli.simulate(model, **JOB | changes)


def contents(results):
    """Everything that a result says about its runs, as bytes where it is an array."""
    arrays = [results.mean, results.sd, results.fast_share]
    if not results.settings.summary:
        arrays.append(results.trajectories)
    kept = results.timeline_runs
    some = [*kept[::11], *kept[-1:]]
    timelines = [point.timeline(run) for _, point in results.scan_points() for run in some]
    return [np.asarray(array).tobytes() for array in arrays], timelines, results.work


def stored(path):
    with hybridcli.open_results(path) as results:
        return contents(results)


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def command(*arguments, prelude="pass"):
    """For a process of its own, in which `prelude` runs first."""
    script = f"{prelude}\nfrom hybridcli.cli import main\nmain()"
    return [sys.executable, "-c", script, *map(str, arguments)]


def finished(*arguments, prelude="pass", **options):
    return subprocess.run(
        command(*arguments, prelude=prelude), capture_output=True, timeout=120, **options
    )


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


class Stop(Exception):
    pass


def interrupt(share=0.3, **changes):
    """Leave a job unfinished once `share` of its runs have been written."""
    add = Recorder.add

    def add_then_stop(recorder, batch):
        add(recorder, batch)
        if recorder.tally.done >= share * recorder._start.provenance.total_runs:
            raise Stop

    with patch.object(Recorder, "add", add_then_stop):
        try:
            simulate(**{"jobs": 2} | changes)
        except Stop:
            return
    raise AssertionError("the job was not interrupted")
