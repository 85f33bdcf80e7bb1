import numpy as np
import pytest

from hybridcli import InputError, Settings
from hybridcli.ensemble.job import network_for
from tests.protocols.models import birth_death, model, simulate
from tests.sbml import writing as w

CLEAN = "b,d\n1.5,2\n1000,0.125\n"


def read(folder, content):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Settings(parameters="t.csv").parameters


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "b;d\n1,5;2\n1000;0,125\n",
        "sep=;\nb;d\n1.5;2\n1000;0.125\n",
        '"b","d"\n"1,5",2\n1000,"0,125"\n',
        "Größen, 2024;;\n;;\nb;d;\n1,5;2;\n;;\n1E+03;0,125;\n\n".encode("cp1252"),
        "My cells\n\n b , d \n 1.5 , 2 \n\n1000,0.125",
        ",b,d\n0,1.5,2\n1,1000,0.125\n",
        "b   d\n1.5 2\n1000  0.125\n",
    ],
)
def test_as_spreadsheets_save_it(folder, content):
    assert read(folder, content) == read(folder, CLEAN)


@pytest.mark.parametrize("content", ["b\n1,5\n2\n", "Rates\nb\n1.5\n2\n", "b,\n1.5,\n2,\n"])
def test_one_column(folder, content):
    table = read(folder, content)
    assert (table.ids, table.rows.tolist()) == (("b",), [[1.5], [2]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("b,d\n1,5,2\n", "line 2 has 3 cells.*decimal comma"),
        ("b;d\n1,000;2\n", "'1,000' in line 2 may have"),
        ("b;d\n1.000;2\n", "'1.000' in line 2 may have"),
        ("b;d\n1.000;2,5\n", "has a comma and"),
        ('b,d\n"1,000.5",2\n', "thousands separator"),
        ("b,d\n1,\n2,3\n", "line 2: d has no value"),
        ("b,d\n1,2\n3,#N/A\n", "line 3: d has '#N/A'"),
        ("b,d\n1,2\n#N/A,3\n", "line 3: b has '#N/A'"),
        ("b,d\nNA,NA\n1,2\n", "line 2: b has 'NA'"),
        ("b\nNA\n1\n", "line 2: b has 'NA'"),
        ("b,d\n5%,2\n", "'5%'"),
        ("b,Remarks\n1,checked\n", "column Remarks has no numbers"),
        ("1,2\n3,4\n", "header"),
        ("b,b\n1,2\n", "two columns"),
        ("b,d\n", "no row of numbers"),
        ("größe,d\n1,2\n".encode("cp1252"), "legacy encoding"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_unclear_is_refused(folder, content, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, content)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"parameters": {"b": [1, 2], "d": [1]}}, "one length"),
        ({"parameters": {"b": [1, np.nan]}}, "nan in row 1"),
        ({"parameters": {"q": [1]}}, "--parameters: the model has no id or name 'q'"),
        ({"parameters": {"b": [1]}, "set": {"b": 2}}, "both --parameters and --set"),
        ({"parameters": {"b": [1, 2]}, "runs": 3}, "values for 2 runs"),
    ],
)
def test_bad_arrays(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate(birth_death(), **settings)


def test_a_table_leaves_the_directions_of_a_law_as_they_are():
    loaded = model(
        *(
            w.species("C", 30),
            w.parameter("total", 100),
            w.parameter("free"),
            w.parameter("off", 2),
        ),
        *(w.rule("free", "total - C"), w.reaction("<-> C", "free - off * C")),
    )
    for settings in ({}, {"parameters": {"total": [100], "off": [2]}}):
        assert w.rates(network_for(loaded, Settings(**settings))) == [70, 60]


def test_the_rows_give_the_runs_unless_those_are_chosen():
    table = {"b": [1, 2, 3]}
    results = simulate(birth_death(), method="ode", parameters=table, times=[50])
    np.testing.assert_allclose(results["X"][:, 0], [1, 2, 3], rtol=1e-5)
    assert len(simulate(birth_death(), method="ode", parameters=table, runs=1).runs) == 1
