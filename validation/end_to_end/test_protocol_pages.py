"""The manual's commands for protocols and cells."""

import shlex
import shutil
from pathlib import Path

import pytest

from hybridcli.cli import exit_code
from hybridcli.settings import load_settings
from tests.test_manual import ROOT, blocks


@pytest.mark.parametrize("page", ["docs/protocols.md", "docs/cells.md"])
def test_the_manuals_commands(folder, page):
    shutil.copytree(ROOT / "sbml_models", "sbml_models")
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        if program == "printf":
            Path(words[-1]).write_text(words[0].replace("\\n", "\n"))
        else:
            assert exit_code(words) == 0, line
    Path("c.yaml").write_text(*blocks("docs/protocols.md", "yaml"))
    assert load_settings("c.yaml").define == {"total": "S1 + S2"}
