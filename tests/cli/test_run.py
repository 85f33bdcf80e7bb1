import io
import os
import re
import shutil
import sys

import pytest

import hybridcli
from tests.jobs import MODEL, ROOT, contents, flags, names_in, simulate, stored
from tests.sbml.writing import reaction, sbml, species


def test_a_run_reports_its_share_seed_and_file(hybridsim):
    out, err = hybridsim("run", MODEL, *flags(seed=None, t_end=None))
    assert out == ""
    with hybridcli.open_results("conversion.h5") as results:
        assert f"seed {results.settings.seed}\nwrote conversion.h5\n" in err
        assert f"diffusion replaced {results.work.diffused_share:.1%}" in err
        assert 0.9 < results.work.diffused_share < 1
    assert err.count("t_end is 100") == 1


def test_the_table_has_the_final_means_and_sds(hybridsim):
    row = re.search(r"^NO +(\S+) +(\S+)$", hybridsim("run", MODEL, *flags()).err, re.MULTILINE)
    final = simulate()["NO"][:, -1]
    assert float(row[1]) == pytest.approx(final.mean(), rel=1e-5)
    assert float(row[2]) == pytest.approx(final.std(ddof=1), rel=1e-3)


def test_default_names_are_numbered_and_a_given_one_needs_force(hybridsim, folder):
    for seed in (1, 2):
        assert hybridsim("run", MODEL, *flags(seed=seed, quiet=True)) == ("", "")
    assert names_in(folder) == ["conversion-2.h5", "conversion.h5"]
    assert "--force" in hybridsim("run", MODEL, *flags(out="conversion.h5"), code=2).err
    assert stored("conversion.h5") == contents(simulate(seed=1))
    hybridsim("run", MODEL, *flags(out="conversion.h5", force=True))
    assert stored("conversion.h5") == contents(simulate())


@pytest.mark.skipif(sys.platform != "linux", reason="others need file names in Unicode")
def test_a_model_may_have_any_file_name(hybridsim, folder):
    for name in ("modèle µ.SBML", os.fsdecode(b"mod\xe8le.xml")):
        shutil.copy(MODEL, name)
        hybridsim("run", name, *flags(quiet=True))
    assert stored("modèle µ.h5") == stored("mod_le.h5")


def test_a_model_from_stdin_gives_the_same_rows(hybridsim, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(MODEL.read_bytes())))
    assert hybridsim("run", "-", *flags(out="-")) == hybridsim("run", MODEL, *flags(out="-"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_a_config_may_come_from_a_pipe(hybridsim):
    source, sink = os.pipe()
    os.write(sink, b"select: NO\n")
    os.close(sink)
    out = hybridsim("run", MODEL, "--config", f"/dev/fd/{source}", *flags(out="-")).out
    os.close(source)
    assert out.startswith("run,time,NO\n")


def test_names_choose_variables_but_never_reach_a_header(hybridsim):
    names = "=[red]µ,fructose 1,6-bisphosphate,NO,k"
    out = hybridsim("run", MODEL, *flags(out="-", select=names), "--set", "=[red]µ=5").out
    assert out.startswith("run,time,NO,X,k\n0,0,5,2000,0.6\n")
    hybridsim("run", MODEL, *flags(out="a.h5"))
    out = hybridsim("export", "a.h5", "--select", "fructose 1,6-bisphosphate").out
    assert out.startswith("run,time,X\n")


def test_text_in_a_message_cannot_steer_the_terminal(hybridsim):
    err = hybridsim("run", MODEL, "--select", "[bold]\x1b[2J", code=2).err
    assert "'[bold]\ufffd[2J'" in err


@pytest.mark.parametrize("out", ["a.h5", "a.csv", "-"])
def test_any_output_can_be_plotted(hybridsim, folder, out, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "hybridcli.cli.run.plot_results", lambda r, *_, **__: drawn.append(contents(r))
    )
    hybridsim("run", MODEL, *flags(out=out, plot="a.svg"))
    assert drawn == [contents(simulate())]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.xml", "missing.xml: no such file"),
        ("page.xml", "page.xml: .*(HTML|web page)"),
        ("lawless.xml", "lawless.xml: .*'R'.* law"),
        ("m.xml --runs 0", "--runs: expected a whole number from 1"),
        ("m.xml --select N0", "m.xml: .*'N0'"),
        ("m.xml --set kk=1", "'kk'.*Did you mean 'k'"),
        ("m.xml --fast Q", "no reaction 'Q'"),
        ("m.xml --config missing.yaml", "missing.yaml: cannot read"),
        ("m.xml --out a.txt", r"must end in \.h5"),
        ("m.xml --out nowhere/a.h5", "no folder nowhere"),
        ("m.xml --out - --resume", "name one with --out"),
        ("m.xml --out a.csv --compress", r"\.csv\.gz"),
        ("m.xml --plot a.doc", r"\.png"),
        ("m.xml --scheduler missing.json", "scheduler file"),
        ("m.xml --points 1e7 --select X,NO,k,R", "over the limit of 33,554,432 values"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(hybridsim, folder, line, cause):
    shutil.copy(MODEL, "m.xml")
    (folder / "page.xml").write_text("<!DOCTYPE html>\n<html><body>Not found<br></body></html>")
    (folder / "lawless.xml").write_text(sbml(species("X", 1), reaction("X ->", "")))
    before = names_in(folder)
    out, err = hybridsim("run", *line.split(), "--t-end", 1, code=2)
    assert re.fullmatch(f"error: .*{cause}.*\n", err)
    assert (out, names_in(folder)) == ("", before)


@pytest.mark.parametrize(
    ("equation", "law", "subject"),
    [("X ->", "sqrt(X - 2.5)", "'R'"), ("X -> 2 X", "X^3", "'[XR]'")],
)
def test_a_failed_run_is_named_with_exit_code_3(hybridsim, folder, equation, law, subject):
    (folder / "m.xml").write_text(sbml(species("X", 5), reaction(equation, law)))
    err = hybridsim("run", "m.xml", "--seed", 4, code=3).err
    assert re.search(rf"error: In run 0 at t = [\d.]+, .*{subject}.*\nThe seed was 4", err)
    assert names_in(folder) == ["m.xml"]


def test_examples_are_copied_and_edits_are_kept(hybridsim, folder):
    hybridsim("examples", "demo")
    for name in ("sbml_models", "configs"):
        assert names_in(folder / "demo" / name) == names_in(ROOT / name)
    hybridsim("examples", "demo")
    (edited := folder / "demo/configs/vilar.yaml").write_text("runs: 2")
    assert "--force" in hybridsim("examples", "demo", code=2).err
    assert edited.read_text() == "runs: 2"
