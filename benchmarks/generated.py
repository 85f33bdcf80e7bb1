"""Mass-action models that are made for the benchmark, as SBML."""

import random
from collections.abc import Iterable, Mapping, Sequence

Reaction = tuple[float, Sequence[str], Sequence[str]]  # rate constant, reactants, products

STIFF_MOLECULES = 100_000
SPARSE_COUNT = 100


def stiff_pair() -> str:
    """A ⇌ B at rate 1e5 each way, both decaying at rate 1."""
    start = dict.fromkeys("AB", STIFF_MOLECULES // 2)
    reactions = [(1e5, "A", "B"), (1e5, "B", "A"), (1.0, "A", ""), (1.0, "B", "")]
    return _sbml("stiff_pair", start, reactions)


def sparse_network(reactions: int) -> str:
    """A random network that starts in equilibrium, where every reaction fires once a time unit.

    Half of the reactions are conversions and half are exchanges between pairs. Each species takes
    part in about twelve reactions, whatever the size.
    """
    size = reactions // 4
    names = [f"S{index}" for index in range(size)]
    rng = random.Random(reactions)
    made: list[Reaction] = []
    for name in names:
        partner, *others = [other for other in rng.sample(names, 5) if other != name][:4]
        for left, right in (([name], others[:1]), ([name, partner], others[1:])):
            rate = float(SPARSE_COUNT) ** -len(left)
            made += [(rate, left, right), (rate, right, left)]
    return _sbml(f"sparse_{reactions}", dict.fromkeys(names, SPARSE_COUNT), made)


def _sbml(name: str, start: Mapping[str, int], reactions: Iterable[Reaction]) -> str:
    species = "".join(
        f'<species id="{id_}" compartment="cell" initialAmount="{count}" constant="false" '
        'hasOnlySubstanceUnits="true" boundaryCondition="false"/>\n'
        for id_, count in start.items()
    )
    listed = "".join(_reaction(index, *reaction) for index, reaction in enumerate(reactions))
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f'<model id="{name}" substanceUnits="item" extentUnits="item"><listOfCompartments>'
        '<compartment id="cell" spatialDimensions="3" size="1" constant="true"/>'
        f"</listOfCompartments><listOfSpecies>{species}</listOfSpecies>"
        f"<listOfReactions>{listed}</listOfReactions></model></sbml>"
    )


def _reaction(index: int, rate: float, reactants: Sequence[str], products: Sequence[str]) -> str:
    factors = "".join(f"<ci>{name}</ci>" for name in reactants)
    return (
        f'<reaction id="R{index}" reversible="false">'
        f"{_references('listOfReactants', reactants)}{_references('listOfProducts', products)}"
        '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">'
        f"<apply><times/><ci>k</ci>{factors}</apply></math><listOfLocalParameters>"
        f'<localParameter id="k" value="{rate!r}"/></listOfLocalParameters>'
        "</kineticLaw></reaction>\n"
    )


def _references(tag: str, names: Sequence[str]) -> str:
    items = "".join(
        f'<speciesReference species="{name}" stoichiometry="1" constant="true"/>' for name in names
    )
    return f"<{tag}>{items}</{tag}>" if names else ""
