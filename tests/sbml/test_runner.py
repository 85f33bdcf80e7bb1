"""The runner for the public suites must be able to fail."""

import pytest
from click.testing import CliRunner

from tests.sbml import writing as w
from validation.sbml.__main__ import main


@pytest.mark.parametrize(("mean", "code"), [(5, 0), (5.5, 1)])
def test_the_exit_code_says_whether_the_cases_are_right(tmp_path, mean, code):
    folder = tmp_path / "cases"
    folder.mkdir()
    (folder / "a.xml").write_text(w.sbml(w.species("X", 0), w.reaction("-> X", "5")))
    (folder / "expected.tsv").write_text(
        f"case\ttime\tvariable\tmean\tvariance\na\t1\tX\t{mean}\t5"
    )
    result = CliRunner().invoke(main, [str(tmp_path), "cases", "--jobs", "1"])
    assert (result.exit_code, result.output.count("FAIL")) == (code, 2 * code)
