"""SED-ML as other tools write it, and the formulas of `tests/exchange`."""

import csv
import math
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import hybridcli
from hybridcli import InputError
from hybridcli.protocols.sedml.algorithms import method_of
from tests.protocols.models import assert_moments, simulate
from tests.protocols.test_sedml import K, generator, species
from tests.sbml import writing as w

FOLDER = Path(__file__).parent.parent / "exchange"
with (FOLDER / "trials.tsv").open(encoding="utf-8") as file:
    TRIALS = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
A, B = species("A"), species("B")


@pytest.fixture(autouse=True)
def copies(folder):
    shutil.copytree(FOLDER, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("row", TRIALS, ids=lambda row: f"{row['case']} {row['variable']}")
def test_trial(hybridsim, row):
    mean, variance = float(row["mean"]), float(row["variance"])
    line = ["run", row["case"], *shlex.split(row["flags"]), "--seed", 1, "--out", "out.h5"]
    if row["case"] == "item_fractions.xml":
        assert "--molecules-per-unit" in hybridsim(*line, code=2).err
        line += ["--method", "ode"]
    hybridsim(*line, *(["--runs", 4000] if variance else []))
    with hybridcli.open_results("out.h5") as results:
        *_, (_, last) = results.scan_points()
        sample = last.read([row["variable"]], [float(row["time"])]).ravel()
    if not variance:
        assert sample == pytest.approx(mean, rel=1e-5)
    elif variance == 0.25:  # the square of a fair coin's deviation has no error
        assert set(sample) == {0, 1}
        assert abs(sample.mean() - mean) < 4 * math.sqrt(variance / len(sample))
    else:
        assert_moments(sample, mean, variance)


def edited(name, *replacements):
    text = Path(name).read_text()
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    Path("edited.sedml").write_text(text)
    return "edited.sedml"


def told(name, **settings):
    notices = []
    return simulate(name, notices, **settings), " ".join(notices)


def with_generators(*generators):
    end = "</listOfDataGenerators>"
    return edited("generator_of_time.sedml", end, "".join(generators) + end)


def with_changes(*changes, ranges=""):
    end = "</listOfChanges>"
    return edited(
        "repeated_value.sedml",
        *("<value>2</value><value>2</value>", "<value>2</value>"),
        *("</listOfRanges>", f"{ranges}</listOfRanges>", end, "".join(changes) + end),
    )


def set_value(target, formula, variables="", **attributes):
    content = w.tag("listOfVariables", variables) + w.math(formula)
    return w.tag("setValue", content, target=target, modelReference="m", **attributes)


def test_the_global_seed_is_used_unless_the_algorithm_has_its_own():
    assert simulate("global_seed.sedml", seed=None).settings.seed == 7
    own = w.tag("algorithmParameter", kisaoID="KISAO:0000488", value=9)
    name = edited(
        "global_seed.sedml",
        "</algorithm>",
        w.tag("listOfAlgorithmParameters", own) + "</algorithm>",
    )
    assert simulate(name, seed=None).settings.seed == 9


@pytest.mark.parametrize(
    ("name", "edits", "message"),
    [
        ("misspelt_change", (), "Did you mean 'changeAttribute'"),
        (
            "overridden_change",
            ("<listOfChanges>", "<listOfChange/><listOfChanges>"),
            "listOfChange",
        ),
        ("overridden_change", ("newValue", "newvalue"), "has no newValue"),
        ("overridden_change", ("@initialConcentration", "@initialconc"), "no attribute"),
        ("set_amount", ("KISAO:0000836", "KISAO:0000839"), "KISAO:0000839"),
        ("set_other_model", ('modelReference="other"', 'modelReference="x"'), "no model 'x'"),
        ("functional_range", ("<ci>q</ci>", "<ci>fq</ci>"), "defined by itself"),
        ("functional_range", ("<cn>1</cn>", "<infinity/>"), "finite number"),
    ],
)
def test_what_would_be_lost_is_refused(name, edits, message):
    with pytest.raises(InputError, match=message):
        simulate(edited(f"{name}.sedml", *edits), task=1 if "set" in name or "range" in name else 0)


@pytest.mark.parametrize(
    ("name", "task", "notice"),
    [
        ("overridden_change", "t", "The value for L replaces its initial assignment"),
        ("loose_target", "t", "The path to twice is wrong"),
        ("set_other_model", "rep", "it is for the model 'other'"),
        ("repeated_value", "rep", "one point of the scan"),
        ("generator_with_draw", "t", "'n' is left out: it draws"),
        ("no_steps", "t", "its one output is at outputStartTime, 1"),
    ],
)
def test_a_choice_gets_a_notice(name, task, notice):
    assert notice in told(f"{name}.sedml", task=task)[1]


def test_no_steps_give_the_first_output():
    assert simulate("no_steps.sedml").times.tolist() == [1]


def test_an_unknown_attribute_gets_a_notice():
    assert (
        "simbol of the variable 'x'"
        in told(edited("no_steps.sedml", 'id="x"', 'id="x" simbol="1"'))[1]
    )


def test_a_change_that_a_rule_undoes_gets_a_notice():
    change = w.tag("changeAttribute", target=K.replace("'k'", "'twice'") + "/@value", newValue=1)
    name = edited("loose_target.sedml", "</model>", w.tag("listOfChanges", change) + "</model>")
    assert "The change to twice has no effect" in told(name)[1]


def test_a_changed_model_is_repeated_from_its_result():
    results = simulate("overridden_change.sedml", runs=20)
    assert "initialAssignment" not in results.provenance.sbml
    assert (simulate(results).trajectories == results.trajectories).all()


@pytest.mark.parametrize("quantity", ["counts", "amounts", "concentrations"])
def test_a_generator_keeps_its_meaning(quantity):
    terms = {"n": 837, "amount": 836, "flow": 654, "slope": 652}
    generators = (
        generator(id, "x + 0", x=A).replace('id="x"', f'id="x" term="KISAO:0000{term}"')
        for id, term in terms.items()
    )
    results = simulate(with_generators(*generators), quantity=quantity, molecules_per_unit=100)
    assert results.read([*terms, "ofdg"], [0]).ravel().tolist() == [1000, 10, -10, -5, 10]


def test_the_models_ids_and_functions_capture_no_word_of_a_generator():
    captors = (w.function("max", "lambda(a, b, 0)"), w.parameter("pi", 1), w.parameter("time", 9))
    Path("pair.xml").write_text(w.sbml(w.solute("A", 5), *captors))
    formula = "<apply><times/><pi/><apply><max/><ci>x</ci><cn>1</cn></apply></apply>"
    results = simulate(with_generators(generator("g", formula, x=A)))
    assert results.read(["g", "minutes"], [1]).ravel() == pytest.approx([5 * math.pi, 1 / 60])


def test_a_generator_that_reduces_a_time_course_gives_way_to_what_it_reads():
    largest = generator("peak", "x", x=B).replace('id="x"', 'id="x" dimensionTerm="KISAO:0000828"')
    results, notices = told(with_generators(largest, generator("lost", "x", x=species("Q"))))
    assert results.variables == ("A", "minutes", "ofdg", "B")
    assert "'peak' is left out" in notices
    assert "'lost' is left out" in notices


def test_values_that_move_in_step_follow_one_scan():
    other = w.tag("vectorRange", "<value>10</value><value>30</value>", id="s")
    results = simulate(with_changes(set_value(A, "s"), ranges=other), task="rep")
    assert results.scan == {"r": (2, 3)}
    assert results["A"][:, 0, 1] == pytest.approx([10 * math.exp(-2), 30 * math.exp(-3)], rel=1e-5)


def test_a_change_reads_the_one_before_it():
    changed = w.tag("variable", id="v", target=K, modelReference="m")
    results = simulate(with_changes(set_value(A, "10 * v", changed)), task="rep")
    assert results["A"][:, 0, 0].tolist() == [20, 30]


def test_a_change_that_draws_is_made_for_each_run():
    uniform = '<csymbol definitionURL="http://sed-ml.org/functions/#uniform">uniform</csymbol>'
    name = edited(
        "repeated_value.sedml", "<ci>r</ci>", f"<apply>{uniform}<cn>1</cn><cn>2</cn></apply>"
    )
    drawn = simulate(name, task="rep").parameters["k"]
    assert len(set(drawn)) == 3
    assert ((drawn > 1) & (drawn < 2)).all()


def test_the_master_of_an_archive_comes_first():
    from hybridcli.protocols.sedml.catalogue import choose, entries_of

    entries = entries_of("master_experiment.omex")
    assert {choose(entries, task).document.location for task in ("0", "t")} == {"main.sedml"}
    assert hybridcli.load_model("colon_manifest.omex").species


def test_kisao_names_the_method():
    assert simulate("binomial_leaping.sedml").settings.method == "hybrid"
    methods = {668: "ode", 544: "ode", 364: "ode", 610: "ssa", 351: "hybrid", 286: "cle", 437: None}
    assert {term: method_of(f"KISAO_{term:07}") for term in methods} == methods


@pytest.mark.parametrize(
    ("text", "remedy"),
    [(None, "line 2 is not part of it. Write ->"), ("X = 1 # é\nX is “x”", 'line 2 .* Write "')],
)
def test_a_sign_that_was_pasted_into_antimony(text, remedy):
    if text:
        Path("pasted_arrow.ant").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=remedy):
        hybridcli.load_model("pasted_arrow.ant")


def test_antimony_imports_from_the_models_folder_and_spares_the_users_models():
    import antimony

    Path("sub").mkdir()
    for place, count in (("part.ant", 1), ("sub/part.ant", 2)):
        Path(place).write_text(f"model part()\nspecies X = {count}\nend\n")
    Path("sub/m.ant").write_text('import "part.ant"\nP: part()\n')
    antimony.loadAntimonyString("model mine()\nspecies Y = 1\nend")
    assert np.ravel(simulate("sub/m.ant", method="ode", times=[0]).trajectories).tolist() == [2]
    assert "mine" in antimony.getSBMLString("mine")
    antimony.clearPreviousLoads()
