"""python -m benchmarks.spreading [scaling] [memory]: the tables of docs/hpc.md. Linux only."""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time

from distributed import LocalCluster

from validation.pages import DOCS, ROOT, figures, machine, rewrite, table

ROUNDS = 5
_EXACT = "--method ssa --t-end 200 --runs 2400 --seed 1"
_REPORTING_MEMORY = """
import atexit, pathlib, re
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
from hybridcli.cli import main
main()
"""


def _run(model, flags):
    return ["run", ROOT / "sbml_models" / f"{model}.xml", "--quiet", *flags.split()]


def _seconds(*stages):
    """The commands of a stage run at the same time."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        for stage in stages:
            lines = [[sys.executable, "-m", "hybridcli", *arguments] for arguments in stage]
            jobs = [subprocess.Popen(line, cwd=folder) for line in lines]
            if {job.wait() for job in jobs} != {0}:
                raise SystemExit("a command failed")
        return time.perf_counter() - start


def scaling():
    def vilar(flags):
        return _run("vilar", f"{_EXACT} {flags}")

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        ways = {
            "1 thread": [[vilar("--jobs 1")]],
            "2 threads": [[vilar("--jobs 2")]],
            "2 shards at once, then `merge`": [
                [vilar(f"--jobs 1 --shard {i}/2 --out {i}.h5") for i in (0, 1)],
                [["merge", "0.h5", "1.h5", "--out", "all.h5", "--quiet"]],
            ],
            "2 Dask workers on loopback": [[vilar(f"--scheduler {cluster.scheduler_address}")]],
        }
        rounds = [[_seconds(*stages) for stages in ways.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    rows = zip(ways, map(figures, medians), (figures(medians[0] / s) for s in medians), strict=True)
    measured = table((f"`run vilar.xml {_EXACT}`", "seconds", "speed-up"), rows)
    return f"{measured}\n\nMedians of {ROUNDS} rounds on {machine('distributed')}"


def _peak_megabytes(flags):
    with tempfile.TemporaryDirectory() as folder:
        arguments = _run("michaelis_menten", f"--t-end 100 --jobs 2 {flags}")
        line = [sys.executable, "-c", _REPORTING_MEMORY, *arguments]
        return round(int(subprocess.check_output(line, cwd=folder)) * 1024 / 1e6)


def memory():
    _peak_megabytes("--runs 100")  # compiles
    rows = [
        (f"`{flags}`", *(_peak_megabytes(f"{flags} --runs {runs}") for runs in (30_000, 300_000)))
        for flags in ("--out a.h5", "--out a.h5 --compress", "--out a.csv", "--summary")
    ]
    return table(("peak MB of Michaelis-Menten on 2 threads", "30,000 runs", "300,000 runs"), rows)


if __name__ == "__main__":
    compileall.compile_dir(ROOT / "hybridcli", quiet=2)  # as pip does
    for part in (scaling, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(text := part())
            rewrite(DOCS / "hpc.md", part.__name__, text)
