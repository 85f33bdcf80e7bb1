"""The manual's commands and examples, run as they are printed."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import hybridcli
from hybridcli.settings import load_settings
from tests.jobs import (
    JOB,
    MODEL,
    ROOT,
    SLOWLY,
    command,
    contents,
    names_in,
    saved_runs,
    simulate,
    stored,
    wait_until,
)
from validation import reference

needs_bash = pytest.mark.skipif(sys.platform == "win32", reason="the commands are for bash")


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return found


def environment(*folders, **variables):
    path = [*map(str, folders), sysconfig.get_path("scripts"), os.environ["PATH"]]
    return os.environ | {"PATH": os.pathsep.join(path)} | variables


def bash(script, *folders):
    line = ["bash", "-e", "-c", script]
    done = subprocess.run(
        line, env=environment(*folders), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert "error:" not in done.stderr.lower()
    return done


@pytest.fixture
def examples(folder):
    for name in ("sbml_models", "configs"):
        shutil.copytree(ROOT / name, name)


@needs_bash
def test_the_readmes_commands(examples):
    """Installing is left to .ci/run."""
    lines = "".join(blocks("README.md", "sh|bash")).replace("\\\n", "").splitlines()
    commands = (
        each.strip().removeprefix(".venv/bin/") for line in lines for each in line.split("&&")
    )
    done = bash("\n".join(each for each in commands if re.search(r"(^|\| )hybridsim ", each)))
    assert "30,000 hybrid runs" in done.stderr
    assert Path("michaelis_menten.h5").exists()


@needs_bash
def test_the_tutorials_commands(folder):
    done = bash("".join(blocks("docs/tutorial.md", "sh")))
    assert "\nk_R1,time,S1-mean,S1-sd,S2-mean,S2-sd\n1.5,15," in done.stdout
    assert (folder / "populations.png").read_bytes().startswith(b"\x89PNG")
    with hybridcli.open_results("exact.h5") as first, hybridcli.open_results("more.h5") as more:
        assert (first.trajectories == more.read(runs=range(200))).all()


def test_the_python_examples(examples):
    names = {}
    exec("".join(blocks("docs/python.md", "python")), names)
    assert (names["prey"].shape, names["final"].shape) == ((1000, 101), (3, 100, 1, 1))


@pytest.mark.parametrize("page", ["docs/reference.md", "docs/hpc.md"])
def test_the_configs_are_read(folder, page):
    (folder / "c.yaml").write_text("".join(blocks(page, "yaml")), encoding="utf-8")
    assert (10, 100, 1000) in load_settings("c.yaml").scan.values()


@pytest.mark.parametrize("part", ["commands", "settings"])
def test_the_reference_agrees_with_the_code(part):
    is_current = reference.parts()[part] in reference.PAGE.read_text(encoding="utf-8")
    assert is_current, "run python -m validation.reference"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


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
