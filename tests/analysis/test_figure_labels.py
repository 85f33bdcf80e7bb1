"""Units, steps, titles, sizes and windows of figures, and the closing table of a scan."""

import numpy as np
import pytest

from hybridcli import InputError, simulate
from hybridcli.cli.run import _report
from hybridcli.sbml import Model

UNITS = """<listOfUnitDefinitions>
<unitDefinition id="substance"><listOfUnits><unit kind="mole" scale="-9"/></listOfUnits>
</unitDefinition>
<unitDefinition id="time"><listOfUnits><unit kind="second" multiplier="60"/></listOfUnits>
</unitDefinition>
<unitDefinition id="volume"><listOfUnits><unit kind="litre" scale="-3"/></listOfUnits>
</unitDefinition></listOfUnitDefinitions>"""
DECAY = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
<model id="m" name="A decay">{}
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="cell" initialAmount="20"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1"/><parameter id="lag" value="1" units="time"/>
</listOfParameters>
<listOfReactions><reaction id="loss" reversible="false">
<listOfReactants><speciesReference species="X"/></listOfReactants><kineticLaw>
<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>X</ci></apply></math>
</kineticLaw></reaction></listOfReactions></model></sbml>"""


@pytest.fixture(scope="module")
def scan():
    model = Model.from_text(DECAY.format(""))
    doses = {"k": [0.1 * dose for dose in range(1, 10)]}
    return simulate(
        model, t_end=2, points=21, runs=5, seed=1, method="ssa", scan=doses, select=["X", "cell"]
    )


@pytest.mark.parametrize(
    ("id", "quantity", "declared", "undeclared"),
    [
        ("X", "counts", "counts", "counts"),
        ("X", "amounts", "amount (nmol)", "amount"),
        ("X", "concentrations", "concentration (µM)", "concentration"),
        ("cell", "counts", "volume (mL)", "volume"),
        ("loss", "counts", "rate (nmol/min)", "rate"),
        ("lag", "counts", "value (min)", "value"),
        ("k", "counts", "value", "value"),
    ],
)
def test_an_axis_has_a_unit_only_if_one_is_declared(id, quantity, declared, undeclared):
    for units, axis in ((UNITS, declared), ("", undeclared)):
        assert Model.from_text(DECAY.format(units)).labels.dimension(id, quantity).axis == axis


def test_an_overridden_unit_of_substance_is_not_shown():
    labels = Model.from_text(DECAY.format(UNITS)).labels
    assert labels.dimension("X", "amounts", is_rescaled=True).axis == "amount"


def test_few_molecules_are_steps_and_a_volume_has_its_own_axes(scan):
    figure = scan.plot(run=0, select=["X", "cell"])
    assert [axes.get_ylabel() for axes in figure.axes] == ["counts", "volume"]
    assert [axes.lines[0].get_drawstyle() for axes in figure.axes] == ["steps-post", "default"]
    assert figure.subfigs[0].get_suptitle().startswith("A decay")


def test_title_size_and_window_of_nine_doses(scan):
    figure = scan.plot(title="Mine", size=(4, 3), window=(0.5, 1))
    assert figure.subfigs[0].get_suptitle() == "Mine"
    assert tuple(figure.get_size_inches()) == (4, 3)
    assert np.allclose([line.get_ydata() for line in figure.axes[0].lines], scan.mean[:, 5:11, 0])


@pytest.mark.parametrize(
    "choice",
    [{"window": (5, 6)}, {"window": (1, 0)}, {"size": (800, 600)}, {"size": "7"}, {"burn_in": 1}],
)
def test_bad_choices_are_refused(scan, choice):
    with pytest.raises(InputError, match=r"window|size|burn-in"):
        scan.plot(**choice)


@pytest.mark.parametrize("name", ["scan.h5", "scan.csv"])
def test_the_closing_table_has_every_point(scan, tmp_path, name):
    with simulate(scan, out=tmp_path / name) as stored:
        rows = _report(stored, *stored.final, 1.0).splitlines()[1:10]
    assert np.allclose([float(row.split()[-2]) for row in rows], scan.mean[:, -1, 0])
