from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from validation.ensembles import simulate
from validation.networks import network

SPECIES = "ABCD"
sides = st.lists(st.sampled_from(SPECIES), max_size=2)


@st.composite
def networks(draw):
    """No reaction with reactants adds molecules, so none explodes."""
    reactions = []
    for _ in range(draw(st.integers(1, 5))):
        taken = draw(sides)
        made = draw(sides)[: len(taken) or 1]
        constant = draw(st.sampled_from([0.5, 5, 50])) * 200.0 ** (1 - len(taken))
        law = " * ".join([str(constant), *taken]) if draw(st.integers(0, 4)) else "300"
        left, right = (" + ".join(f"{s.count(x)} {x}" for x in sorted({*s})) for s in (taken, made))
        reactions.append(f"{left} -> {right}: {law}")
    return network(*reactions, **{x: draw(st.sampled_from([0, 3, 40, 5000])) for x in SPECIES})


methods = st.sampled_from(
    [
        {"method": "ssa"},
        {"eps": 1.0},
        {"eps": 1.0, "partition": "bound", "scheme": "burrage"},
        {"method": "cle"},
        {"fast": ("R0",), "scheme": "implicit"},
    ]
)


@settings(max_examples=20)
@given(networks(), methods)
def test_counts_stay_non_negative_and_laws_hold(model, options):
    assert simulate(model, np.linspace(0, 1, 11), 16, **options).broken_invariants() == []


@settings(max_examples=5)
@given(networks(), st.lists(st.text(min_size=1), min_size=4, max_size=4, unique=True))
def test_ids_change_nothing(model, names):
    renamed = replace(
        model,
        variables=tuple(replace(v, id=n) for v, n in zip(model.variables, names, strict=True)),
        channels=tuple(replace(c, id=names[0] + c.id, reaction=names[1]) for c in model.channels),
        observables=dict(zip(names, model.observables.values(), strict=True)),
    )
    assert (simulate(renamed, 1, 8).final == simulate(model, 1, 8).final).all()
