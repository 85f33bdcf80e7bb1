"""Each case in a process of its own, so that a crash or a hang is a result like any other."""

import multiprocessing
import sys
import time
import traceback
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, Literal

from hybridcli.errors import InputError, SimulationError

_PRELOADED = [
    *(
        "hybridcli.sbml.reading.reader",
        "hybridcli.sbml.loading.composition",
        "hybridcli.api.simulation",
    ),
    "validation.sbml.running",
]


@dataclass(frozen=True)
class Outcome:
    status: Literal["right", "wrong", "refused", "failed", "too slow", "crashed", "hung"]
    detail: str = ""
    value: Any = None


class TooSlowError(Exception):
    pass


def within(seconds):
    """A progress callback that cancels a run after so much CPU time. A hung run never calls it."""
    limit = time.process_time() + seconds

    def watch(done, total):
        if time.process_time() > limit:
            raise TooSlowError(f"{done / total:.2%} done")

    return watch


def _attempt(check, item, pipe):
    try:
        outcome = check(item)
    except InputError as error:
        outcome = Outcome("refused", str(error))
    except SimulationError as error:
        outcome = Outcome("failed", str(error))
    except TooSlowError as error:
        outcome = Outcome("too slow", str(error))
    except Exception:
        outcome = Outcome("crashed", traceback.format_exc(limit=-2))
    pipe.send(outcome)


def _name(item):
    return item.stem if isinstance(item, Path) else str(item)


@dataclass
class Runner:
    jobs: int
    timeout: float
    only: tuple[str, ...] = ()
    verbose: bool = False
    shortfalls: list[str] = field(default_factory=list)

    def chosen(self, items):
        return [x for x in items if not self.only or any(part in _name(x) for part in self.only)]

    def map(self, check, items, expected=lambda _: ()):
        """Each item's outcome. Those that are neither right nor `expected` are printed."""
        outcomes = {}
        for item, outcome, seconds in self._finished(check, items):
            outcomes[item] = outcome
            if self.verbose or outcome.status not in ("right", *expected(item)):
                detail = " ".join(outcome.detail.split())
                print(f"  {_name(item)} {outcome.status} ({seconds:.1f} s) {detail}", flush=True)
        return {item: outcomes[item] for item in items}

    def require(self, what, outcomes, share, accepted=("right",)):
        statuses = [outcome.status for outcome in outcomes]
        count = sum(status in accepted for status in statuses)
        is_met = bool(statuses) and count >= share * len(statuses)
        verdict = "ok  " if is_met else "FAIL"
        print(f"{verdict} {what}: {count} of {len(statuses)} (at least {share:.0%})", flush=True)
        if not is_met:
            self.shortfalls.append(what)

    def _finished(self, check, items):
        context = _context()
        waiting, running = items[::-1], {}
        while waiting or running:
            while waiting and len(running) < self.jobs:
                item, (ours, theirs) = waiting.pop(), context.Pipe(duplex=False)
                process = context.Process(target=_attempt, args=(check, item, theirs), daemon=True)
                process.start()
                theirs.close()
                running[ours] = item, process, time.monotonic()
            ready = wait(list(running), timeout=0.5)
            for pipe, (item, process, started) in list(running.items()):
                seconds = time.monotonic() - started
                if pipe in ready or seconds > self.timeout:
                    outcome = _receive(pipe, process) if pipe in ready else Outcome("hung")
                    process.kill()
                    process.join()
                    del running[pipe]
                    yield item, outcome, seconds


def _receive(pipe, process):
    try:
        return pipe.recv()
    except EOFError:
        process.join()
        return Outcome("crashed", f"exit code {process.exitcode}")


def _context():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    # Each case's process runs the main module again, with the imports of that and of its check.
    checks = [x for x in sys.modules if x.startswith("validation.") and "test" not in x]
    runners = [x for x in ("click", "pytest") if x in sys.modules]
    context.set_forkserver_preload([*_PRELOADED, *checks, *runners])
    return context
