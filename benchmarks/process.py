"""Wall-clock times of whole commands, start-up included."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence

from benchmarks.cases import Unavailable
from validation.bundled import model_path
from validation.pages import ROOT, at_least, at_most, figures, table

HYBRIDSIM = (sys.executable, "-m", "hybridcli")


def wall_seconds(command: Sequence[object], cache: str) -> float:
    """In an empty folder, with `cache` as the folder of compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            env=os.environ | {"HYBRIDSIM_CACHE_DIR": cache},
            capture_output=True,
            encoding="utf-8",
        )
        seconds = time.perf_counter() - start
    if done.returncode:
        raise Unavailable(done.stderr.strip().splitlines()[-1])
    return seconds


def _medians(commands: Sequence[Sequence[object]], rounds: int) -> list[float]:
    """Interleaved. The first round fills the cache of kernels, and the median passes over it."""
    as_installed()
    with tempfile.TemporaryDirectory() as cache:
        times = [[wall_seconds(each, cache) for each in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def as_installed() -> None:
    """pip compiles a package's modules, which a checkout may not have done."""
    compileall.compile_dir(ROOT / "hybridcli", quiet=2)


def _run(model: str, flags: str) -> tuple[object, ...]:
    return (*HYBRIDSIM, "run", model_path(model), *flags.split())


def against_rebop(rounds: int) -> str:
    flags = "--eps 0.3 --runs 30000"
    script = (sys.executable, ROOT / "benchmarks" / "rebop_script.py")
    commands = [script, *(_run("michaelis_menten", flags + jobs) for jobs in ("", " --jobs 1"))]
    rebop, typed, one = _medians(commands, rounds)
    shown = f"`hybridsim run michaelis_menten.xml {flags}`"
    return table(
        ("command", "seconds", "ratio", "aim"),
        [
            ("`python benchmarks/rebop_script.py`", figures(rebop), "", ""),
            (shown, figures(typed), figures(rebop / typed), at_least(rebop / typed, 2)),
            ("the same with `--jobs 1`", figures(one), figures(rebop / one), ""),
        ],
    )


def first_result(rounds: int) -> str:
    as_installed()
    return table(("command", "seconds, empty cache", "warm cache", "aim, empty"), _starts(rounds))


def _starts(rounds: int) -> Iterator[tuple[str, ...]]:
    commands = {"--help": (*HYBRIDSIM, "--help")}
    for model, flags in (
        ("michaelis_menten", "--method ssa"),
        ("michaelis_menten", ""),
        ("lotka_volterra", "--t-end 15"),
        ("mapk", "--t-end 10"),
    ):
        commands[f"run {model}.xml {flags}".strip()] = _run(model, flags)
    for shown, command in commands.items():
        pairs = []
        for _ in range(rounds):
            with tempfile.TemporaryDirectory() as cache:
                pairs.append([wall_seconds(command, cache) for _ in ("cold", "warm")])
        cold, warm = map(statistics.median, zip(*pairs, strict=True))
        yield (
            f"`hybridsim {shown}`",
            figures(cold),
            figures(warm),
            "" if "mapk" in shown else at_most(cold, 1),
        )
