"""First-passage times and SED-ML archives: `python -m validation.protocols [FOLDER]`.

FOLDER holds COMBINE archives of the BioSimulators test suite, each with its `reports.h5`.
"""

import io
import sys
import zipfile
from pathlib import Path

import h5py
import libsedml
import numpy as np

import hybridcli
from hybridcli.protocols.sedml.catalogue import entries_of
from tests.protocols.models import birth_death, yule
from validation import bundled, gate

RUNS = 30_000
CURVE_TOLERANCE = 1e-2  # of a curve's largest value: the reports have errors of their own


def passages():
    """Each with its condition and its end time."""
    return {
        "growth": (yule(), "X >= 5000", 1000),
        "decay": (birth_death(5000, 0), "X <= 1000", 10),
        "fluctuation": (birth_death(2000, 2000), "X >= 2060", 10),
        "oscillation": (bundled.model("lotka_volterra"), "S1 + S2 >= 2400", 5),
    }


def check_passage(model, stop, end, partition, exact):
    results = _stopping(model, stop, end, method="hybrid", partition=partition, seed=2)
    # The gate rounds to whole numbers, which must not coarsen a time.
    ours, theirs = (np.fmin(each.stop_time, end)[:, None] * 1e9 for each in (results, exact))
    faults = gate.against_ensemble(ours, theirs, ["stop time in 1e-9"])
    if partition == "bound" and not results.work.diffused:
        faults.append("nothing diffused")
    return faults, results.work.diffused_share


def _stopping(model, stop, end, **settings):
    return hybridcli.simulate(model, stop=stop, times=[end], runs=RUNS, on_notice=len, **settings)


def expected_curves(archive, entry):
    """By the id of each variable that a report shows for the task, as its label does not tell."""
    sedml = libsedml.readSedMLFromString(entry.document.text)
    with zipfile.ZipFile(archive) as zipped:
        reports = h5py.File(io.BytesIO(zipped.read("reports.h5")))[entry.document.location]
    curves = {}
    for output in map(sedml.getOutput, range(sedml.getNumOutputs())):
        for row in range(output.getNumDataSets() if output.getElementName() == "report" else 0):
            generator = sedml.getDataGenerator(output.getDataSet(row).getDataReference())
            variable = generator.getVariable(0)
            if variable.getTaskReference() == entry.id:
                id = variable.getTarget().split("'")[-2] if variable.getTarget() else "time"
                id = id if generator.getNumVariables() == 1 else generator.getId()
                curves[id] = reports[output.getId()][row]
    return curves


def check_task(archive, position, entry):
    results = hybridcli.simulate(archive, task=position, on_notice=len)
    curves = expected_curves(archive, entry)
    faults = [] if np.allclose(results.times, curves.pop("time")) else ["other times"]
    if results.settings.method != "ode":
        has_run = results.work.jumps and np.isfinite(results.read(list(curves))).all()
        return faults + ["did not run"] * (not has_run), f"{results.work.jumps:,} firings"
    worst = max(
        np.abs(results[id][0] - x).max() / (np.abs(x).max() or 1) for id, x in curves.items()
    )
    if not worst <= CURVE_TOLERANCE:
        faults.append("other curves")
    return faults, f"{len(curves)} curves within {worst:.1e}"


def main():
    outcomes = []

    def report(name, faults, detail):
        print(f"{name:60} {detail:32} {'; '.join(faults) or 'pass'}", flush=True)
        outcomes.append(bool(faults))

    for archive in sorted(Path(sys.argv[1]).glob("*.omex")) if sys.argv[1:] else ():
        for position, entry in enumerate(entries_of(str(archive))):
            report(f"{archive.stem[-38:]} {entry.id}", *check_task(archive, position, entry))
    for name, case in passages().items():
        exact = _stopping(*case, method="ssa", seed=1)
        for partition in ("auto", "bound"):
            faults, share = check_passage(*case, partition, exact)
            report(f"{name}, --partition {partition}", faults, f"{share:.1%} diffused")
    return int(any(outcomes))


if __name__ == "__main__":
    sys.exit(main())
