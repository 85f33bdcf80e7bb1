"""python -m validation.kills: jobs killed at seeded random moments, and resumed."""

import gzip
import hashlib
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path

import click
import h5py

from validation.pages import DOCS, ROOT, rewrite, table

MODEL = ROOT / "sbml_models" / "lotka_volterra.xml"
# Short steps make each job last several checkpoints.
JOB = "--t-end 5 --delta 0.005 --points 21 --seed 1 --resume --jobs 2"
OUTPUTS = (
    "--runs 50000 --out a.h5",
    "--runs 25000 --out a.h5 --compress --scan k_R1=1.8,2.2",
    "--runs 50000 --out a.h5 --summary",
    "--runs 50000 --out a.csv",
    "--runs 20000 --out a.csv.gz --scan k_R1=1.8,2.2",
)
OUTCOMES = ("started again", "carried on", "was finished", "differs")


@click.command()
@click.option("--kills", default=50, show_default=True)
@click.option("--signal", "name", default="SIGKILL", show_default=True)
@click.option("--seed", default=1, show_default=True, help="Of the moments.")
@click.option("--write", is_flag=True, help="Put the table in docs/hpc.md.")
def main(kills, name, seed, write):
    """Exit 1 unless each resumed job gives the files of an uninterrupted one."""
    moments = random.Random(seed)
    references = {flags: _uninterrupted(flags) for flags in OUTPUTS}
    counts = Counter()
    for flags in islice(cycle(OUTPUTS), kills):
        seconds, expected = references[flags]
        outcome = None
        while outcome is None:
            outcome = _trial(flags, moments.uniform(0, seconds), signal.Signals[name], expected)
        counts[flags, outcome] += 1
    rows = [(f"`{flags}`", *(counts[flags, each] for each in OUTCOMES)) for flags in OUTPUTS]
    print(text := table(("job", *OUTCOMES), rows))
    if write:
        rewrite(DOCS / "hpc.md", "kills", text)
    raise SystemExit(any(outcome == "differs" for _, outcome in counts))


def _start(flags, folder):
    line = [sys.executable, "-m", "hybridcli", "run", MODEL, *JOB.split(), *flags.split()]
    return subprocess.Popen(line, cwd=folder, stderr=subprocess.PIPE, text=True)


def _finish(flags, folder):
    job = _start(flags, folder)
    said = job.communicate()[1]
    if job.returncode:
        raise click.ClickException(said)
    return said


def _uninterrupted(flags):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        _finish(flags, folder)
        return time.perf_counter() - start, _digests(folder)


def _trial(flags, moment, stop, expected):
    """None if the job ended before its moment came."""
    with tempfile.TemporaryDirectory() as folder:
        job = _start(flags, folder)
        time.sleep(moment)
        job.send_signal(stop)
        said = job.communicate()[1]
        if job.returncode == 0:
            return None
        if job.returncode not in (-stop, 128 + stop):
            raise click.ClickException(said)
        is_sound = all(expected[name] == found for name, found in _digests(folder, False).items())
        said = _finish(flags, folder)
        if not is_sound or _digests(folder) != expected:
            return "differs"
    return OUTCOMES[("resuming" in said) + 2 * ("already finished" in said)]


def _digests(folder, with_partial=True):
    paths = (path for path in Path(folder).iterdir() if with_partial or ".partial" not in path.name)
    return {path.name: _digest(path) for path in paths}


def _digest(path):
    if path.suffix != ".h5":
        data = path.read_bytes()
        return hashlib.sha256(gzip.decompress(data) if path.suffix == ".gz" else data).hexdigest()
    digest = hashlib.sha256()

    def add(name, item):
        if isinstance(item, h5py.Dataset):
            digest.update(str(item.asstr()[()]).encode() if item.dtype == object else item[()])

    with h5py.File(path) as file:
        file.visititems(add)
    return digest.hexdigest()


if __name__ == "__main__":
    main()
