import math

import pytest

from hybridcli.jit import Real
from hybridcli.solvers.window_limit import WindowLimit
from validation import gate
from validation.coupled import NETWORKS
from validation.ensembles import simulate


def compared_with_unsplit_steps(name):
    model, end = NETWORKS[name]
    split = simulate(model, end, 3000, delta=end / 10)
    unsplit = simulate(model, end, 3000, seed=2, partition="bound")
    assert split.broken_invariants() == []
    return split, gate.against_ensemble(split.final, unsplit.final, split.names)


@pytest.mark.parametrize("name", [name for name in NETWORKS if "slow" in name])
def test_steps_hold_many_firings_where_that_is_safe(name):
    split, faults = compared_with_unsplit_steps(name)
    assert faults == []
    assert split.diffused_share > 0.9
    assert split.block.jumps.sum() > 2 * split.block.steps.sum()


@pytest.mark.parametrize("name", [name for name in NETWORKS if "quick" in name])
def test_the_limit_on_windows_keeps_it_safe(name, monkeypatch):
    assert compared_with_unsplit_steps(name)[1] == []
    monkeypatch.setattr(WindowLimit, "longest", lambda self: Real.of(math.inf))
    assert compared_with_unsplit_steps(name)[1] != []
