import pytest

import hybridcli
from hybridcli.cli.group import COMMANDS
from tests.jobs import finished


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example(hybridsim, name):
    assert f"hybridsim {name} " in hybridsim(name, "--help").out.partition("Example")[2]


def test_help_loads_no_numerical_library():
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    loaded = set(finished("--help", prelude=listing, check=True, text=True).stderr.split())
    assert {f"hybridcli.cli.{name}" for name in COMMANDS} <= loaded
    assert not loaded & {"numpy", "scipy", "llvmlite", "libsbml", "h5py", "matplotlib", "rich"}


def test_version(hybridsim):
    assert hybridsim("--version").out == f"hybridsim {hybridcli.__version__}\n"


@pytest.mark.parametrize(("typed", "meant"), [("rnu", "run"), ("model.xml", "run model.xml")])
def test_an_unknown_command_suggests_one(hybridsim, typed, meant):
    assert f"Did you mean 'hybridsim {meant}'?" in hybridsim(typed, code=2).err


@pytest.mark.parametrize(
    ("typed", "offered"), [("su", "summary"), ("run --sche", "--scheme"), ("run --method s", "ssa")]
)
def test_shell_completion(hybridsim, monkeypatch, capsys, typed, offered):
    monkeypatch.setenv("_HYBRIDSIM_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", f"hybridsim {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    with pytest.raises(SystemExit):
        hybridsim()
    assert f"plain,{offered}" in capsys.readouterr().out.split()
