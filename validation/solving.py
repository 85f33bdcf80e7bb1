"""`solve` against exact answers, through the command: `python -m validation.solving FOLDER`.

FOLDER holds rare/index.tsv. With --million, a network of a million states is timed too.
"""

import csv
import io
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
from scipy import stats

from validation.ensembles import table
from validation.faults import SWITCHING, condition, flag, trials
from validation.pages import figures
from validation.pages import table as page_table

ALLOWED = 1e-3  # relative
MILLION = """model three
  species A = 0, B = 0, C = 0
  -> A; 90
  -> B; 90
  -> C; 90
  A -> ; A
  B -> ; B
  C -> ; C
end"""


def solved(model, *flags):
    """The rows of the last time, the closing line, the CPU seconds and the peak memory in MB."""
    line = [sys.executable, "-m", "hybridcli", "solve", model, *flags, "--out", "-"]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen(line, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        out.seek(0), err.seek(0)
        text, said = out.read(), err.read()
    if status:
        raise click.ClickException(said)
    rows = list(csv.DictReader(io.StringIO(text)))
    last = [row for row in rows if row["time"] == rows[-1]["time"]]
    return last, said.splitlines()[-1], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def law(rows, variable):
    own = [(row["value"], row["probability"]) for row in rows if row["variable"] == variable]
    return np.array(own, float).T


def cases(folder):
    """Each with its model and flags, a variable, the test of its values, and the exact share."""
    for row in trials(SWITCHING):
        if row["case"] != "buffered_feedback":
            flags = row["flags"].replace(f"--runs {flag(row, '--runs')}", "")
            yield row["path"], flags, *condition(row), float(row["mean"])
    for row in table("index.tsv", folder / "rare"):
        path = folder / "rare" / f"{row['case']}.xml"
        yield path, row["flags"], "stop_time", np.isfinite, float(row["probability"])


def million():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "three.ant")).write_text(MILLION)
        rows, closing, seconds, memory = solved(path, "--t-end", "5")
    counts, probabilities = law(rows, "A")
    distance = np.abs(probabilities - stats.poisson(-90 * np.expm1(-5)).pmf(counts)).sum()
    print(f"{closing}\n{seconds:.0f} CPU s, {memory:.0f} MB, {distance:.2g} from the Poisson law")
    return distance < 1e-6


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--million", "is_large", is_flag=True)
def main(folder, is_large):
    lines, errors = [], []
    for path, flags, variable, is_met, exact in cases(folder):
        rows, _, seconds, _ = solved(path, *shlex.split(flags))
        values, probabilities = law(rows, variable)
        errors.append(abs(probabilities @ is_met(values) / exact - 1))
        name = f"{path.parent.name}/{path.stem}"
        lines.append((name, f"{exact:.3g}", f"{errors[-1]:.1e}", figures(seconds)))
    print(page_table(("case", "probability", "relative error", "CPU s"), lines))
    sys.exit(max(errors) > ALLOWED or (is_large and not million()))


if __name__ == "__main__":
    main()
