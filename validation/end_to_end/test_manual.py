"""The longer pages of the manual, run as they are printed."""

import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas
import pytest

import hybridcli
from tests.jobs import (
    JOB,
    MODEL,
    SLOWLY,
    command,
    contents,
    names_in,
    saved_runs,
    simulate,
    stored,
    wait_until,
)
from tests.test_manual import bash, blocks, environment, needs_bash

PER_NANOMOLAR = 602.214076  # molecules in a picolitre


def one_line(text):
    return " ".join(text.split())


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * sample.std() / len(sample) ** 0.5


@needs_bash
def test_the_tutorial(folder):
    page = "docs/tutorial.md"
    done = bash("".join(blocks(page, "sh")))
    said = one_line(done.stdout + done.stderr)
    for passage in blocks(page, "text")[0].split("…"):  # of `inspect`, which draws no numbers
        assert one_line(passage) in said
    for words in ("stopped (", "Speed-up over SSA", "time,Protein-mean,Protein-sd 0,"):
        assert words in said
    for name in ("dose", "cells", "commit"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with hybridcli.open_results("resting.h5") as resting:
        assert_mean(resting["mRNA"][:, -1], 0.005 * PER_NANOMOLAR)
        assert_mean(resting["Protein"][:, -1], PER_NANOMOLAR)
    with hybridcli.open_results("commit.h5") as commit:
        times = commit.stop_time[np.isfinite(commit.stop_time)]
        assert 250 < len(times) < 500
        assert times.min() > 120 and np.ptp(times) > 60
    with hybridcli.open_results("dose.h5") as first, hybridcli.open_results("more.h5") as more:
        assert (first.trajectories == more.read(runs=range(500))).all()
        solved = hybridcli.simulate(first, method="ode", runs=1, on_notice=lambda _: None)
    assert 7 < solved["Protein"].max() < 7.5


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    """The folder in which their commands ran, and what those printed."""
    folder = tmp_path_factory.mktemp("recipes")
    commands = "".join(blocks("docs/recipes.md", "sh"))
    return folder, bash(f"cd {shlex.quote(str(folder))}\nhybridsim examples\n{commands}").stdout


@needs_bash
def test_the_recipes(recipes, monkeypatch):
    folder, printed = recipes
    monkeypatch.chdir(folder)
    assert "\nDrug,time,Protein-mean,Protein-sd\n0.1,180," in printed
    with hybridcli.open_results("settled.h5") as old, hybridcli.open_results("treated.h5") as new:
        assert_mean(old["Protein"][:, -1], 2 * PER_NANOMOLAR)
        assert new["Protein"][:, 0] == pytest.approx(old["Protein"][:, -1], abs=1)
    with hybridcli.open_results("published.h5") as ode, hybridcli.open_results("noisy.h5") as noisy:
        assert ode["Drug"][0, -1] == pytest.approx(20 * np.exp(-3.6), rel=1e-4)
        assert_mean(noisy["Drug"][:, -1], 20 * np.exp(-3.6) * PER_NANOMOLAR)
    with hybridcli.open_results("hes1.h5") as hes1:
        prompt, delayed = np.ptp(hes1.mean[:, hes1.times > 100, 1], axis=1)
        assert delayed > 3 * prompt
    with hybridcli.open_results("lineages.h5") as lineages:
        assert lineages.divisions([0]).time == pytest.approx(np.arange(30, 200, 30), rel=1e-5)
    names = {}
    exec("".join(blocks("docs/recipes.md", "python")), names)
    assert names["course"].shape == (101, 2)
    assert names["explained"] > 0.5
    exported = pandas.read_csv("varied.csv.gz")  # what the recipe for R reads
    assert list(exported) == ["run", "time", "mRNA", "Protein"]
    assert (exported["time"] == 300).sum() == 500


@needs_bash
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_recipe_for_r(recipes):
    script = "".join(blocks("docs/recipes.md", "r")) + "stopifnot(nrow(course) == 101)"
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=recipes[0], check=True)


@needs_bash
def test_the_commands_of_the_page_on_checking(examples):
    assert "Verdict: " in bash("".join(blocks("docs/compare.md", "sh"))).stdout


@needs_bash
def test_the_commands_of_the_page_on_figures(examples):
    bash("".join(blocks("docs/figures.md", "sh")))
    assert Path("against_ode.pdf").read_bytes().startswith(b"%PDF")


@needs_bash
def test_the_page_on_exact_distributions(examples, capsys):
    assert "the probability of stopping" in bash("".join(blocks("docs/solve.md", "sh"))).stderr
    exec("".join(blocks("docs/solve.md", "python")), {})
    assert 0.02 < float(capsys.readouterr().out.split()[0]) < 0.03


@needs_bash
def test_the_page_on_rare_events(examples):
    said, names = bash("".join(blocks("docs/rare.md", "sh"))).stdout, {}
    value, error = map(float, re.search(r"is (\S+) ± (\S+)", said).groups())
    model = "sbml_models/two_state_gene.xml"
    assert abs(value - hybridcli.solve(model, stop="mRNA >= 50", t_end=300).stopped[-1]) < 4 * error
    assert "the mean waiting time is" in said
    exec("".join(blocks("docs/rare.md", "python")), names)
    assert 0 < names["found"].standard_error <= 0.05 * names["found"].probability


@needs_bash
def test_the_page_on_statistics(examples):
    assert "fano(Protein)" in bash("".join(blocks("docs/statistics.md", "sh"))).stdout
    names = {}
    exec("".join(blocks("docs/statistics.md", "python")), names)
    assert (names["fano"].low < names["fano"].value).all()


@needs_bash
def test_the_page_on_oscillations(examples):
    said = bash("".join(blocks("docs/oscillations.md", "sh"))).stderr
    with hybridcli.open_results("rhythm.h5") as results:
        period = results.periods(["Hes1"], burn_in=500)["Hes1"].mean.value
        spectrum = results.spectrum(["Hes1"], burn_in=500)["Hes1"]
        assert results.autocorrelation(["Hes1"], burn_in=500)["Hes1"].value[0] == pytest.approx(1)
    assert f"Hes1: mean period (min) {period:.1f}" in said
    assert 1 / spectrum.frequency[spectrum.value.argmax()] == pytest.approx(period, rel=0.2)


def program(path, body):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)


@needs_bash
def test_the_slurm_array_requeues_and_merges(folder):
    array, submit = blocks("docs/hpc.md", "bash")
    job = JOB | {"runs": 8000, "method": "ssa"}
    shutil.copy(MODEL, "model.xml")
    (folder / "array.sh").write_text(array)
    (folder / "job.yaml").write_text("".join(f"{key}: {value}\n" for key, value in job.items()))
    program(folder / "slow/hybridsim", f'exec {shlex.join(command(prelude=SLOWLY))} "$@"')
    program(folder / "slurm/scontrol", 'echo "$@" > requeued')
    slurm = {"SLURM_ARRAY_JOB_ID": "42", "SLURM_ARRAY_TASK_ID": "1", "SLURM_CPUS_PER_TASK": "1"}

    variables = environment(folder / "slow", folder / "slurm", **slurm)
    with subprocess.Popen(["bash", "array.sh"], env=variables) as task:
        wait_until(lambda: saved_runs(folder / "part-1.h5"))
        task.send_signal(signal.SIGUSR1)
    assert (folder / "requeued").read_text() == "requeue 42_1\n"

    sbatch = """
if [ "$1" = --parsable ]; then
    for task in 0 1 2 3; do SLURM_CPUS_PER_TASK=1 SLURM_ARRAY_TASK_ID=$task bash "$2" & done
    wait
    echo "42;cluster"
else
    [ "$1" = --dependency=afterok:42 ] && bash -c "$3"
fi"""
    program(folder / "slurm/sbatch", sbatch)
    assert "resuming part-1.h5" in bash(submit, folder / "slurm").stderr
    assert stored("all.h5") == contents(simulate(**job))
    assert not [name for name in names_in(folder) if "partial" in name]
