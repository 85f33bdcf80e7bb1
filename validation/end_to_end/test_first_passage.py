"""A stop in the averaged regime."""

import hybridcli
from tests.cli.test_averaging import GENE
from validation import gate


def test_a_first_passage_time_against_ssa():
    """The timer behind `stop` is a variable that is negative and never moves."""
    ours, exact = (
        hybridcli.simulate(GENE, stop="Protein >= 250", times=[10], runs=600, seed=seed, method=how)
        for seed, how in ((1, "hybrid"), (2, "ssa"))
    )
    assert ours.work.averaged
    assert (ours["Free"] == 1).all()  # whatever adds the last protein leaves the gene free
    assert gate.against_ensemble(*(100 * x.stop_time[:, None] for x in (ours, exact))) == []
