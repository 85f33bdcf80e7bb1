"""The manual's commands and examples, run as they are printed.

The longer pages are in validation/end_to_end.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import hybridcli
from hybridcli.settings import load_settings
from tests.jobs import ROOT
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
    assert "10,000 hybrid runs" in done.stderr
    assert Path("induction.png").read_bytes().startswith(b"\x89PNG")
    with hybridcli.open_results("induction.h5") as results:
        assert results.work.diffused_share > 0.5
        assert len({span[1] for span in results.timeline(0)}) > 1  # its picture has both regimes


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
    "page",
    [ROOT / "README.md", *ROOT.glob("benchmarks/*.md"), *sorted(ROOT.glob("docs/*.md"))],
    ids=lambda p: p.name,
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
