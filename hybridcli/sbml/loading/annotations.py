"""The few annotations that change a simulation. All others are dropped before libsbml reads.

They are kept in one plain form, so they pass through flattening with the element that they are on.
"""

from collections.abc import Mapping
from html import escape
from typing import Any

# By kind, what an annotation says: the URL of a definition, or its text.
Annotations = dict[str, str]

_NAMESPACE = "urn:hybridsim:annotations"
_IBIOSIM = "fakeuri.com"  # its namespace

DISTRIBUTION = "distribution"  # COPASI, iBioSim and libsbml: the function is a draw
DRAFT_DISTRIBUTION = "drawFromDistribution"  # the same, in drafts of the distrib package
DERIVATIVE = "derivative"  # COPASI and libsbml: the function is rateOf
DELAY = "DelayType"  # bioscrape: some reactants or products come after a delay
RULE_FREQUENCY = "BioscrapeRule"  # bioscrape: when a rule is applied
POPULATION = "ibiosim"  # iBioSim: cells divide, die or move on a grid
EXTENT = "extent"  # ours: molecules in the extent unit of a reaction's own submodel
LOCAL_ID = "localId"  # ours: the id that a function had in its submodel
IN_SUBMODEL = "inSubmodel"  # ours: flattening does not rename the ids in the other annotations
OTHER_TIME_UNIT = "otherTimeUnit"  # ours: submodels whose time unit nothing converts

IN_TEXT = (DELAY, RULE_FREQUENCY)  # these say it in their text, not in an attribute


def recognised(name: str, attributes: Mapping[str, str]) -> Annotations:
    """What an element inside an annotation says, if it is one that matters."""
    plain = {key.rpartition(":")[2]: value for key, value in attributes.items()}
    definition = plain.get("definition", "")
    if plain.get("xmlns") == _NAMESPACE:
        return {key: value for key, value in plain.items() if key.isalpha() and key != "xmlns"}
    if "wikipedia.org/wiki/derivative" in definition.lower():
        return {DERIVATIVE: definition}
    if name in IN_TEXT or (name == DISTRIBUTION and (definition or "xmlns" in plain)):
        return {name: definition}
    if name == "array" and any(_IBIOSIM in value for value in plain.values()):
        return {POPULATION: "array"}
    if name == POPULATION and "type" in plain:
        kind = plain["type"].lower()
        if any(word in kind for word in ("division", "death", "move", "grid")):
            return {POPULATION: plain["type"]}
    return {}


def written(annotations: Annotations) -> str:
    """As one line of XML, which `recognised` and `annotations_of` read back."""
    # libsbml would drop an empty attribute.
    lines = {kind: escape(" ".join(text.split())) or "-" for kind, text in annotations.items()}
    attributes = "".join(f' {kind}="{line}"' for kind, line in lines.items())
    return f'<annotation><meaning xmlns="{_NAMESPACE}"{attributes}/></annotation>'


def annotations_of(element: Any) -> Annotations:
    """Those of a libsbml element of a screened document."""
    if not element.isSetAnnotation():
        return {}
    node = element.getAnnotation().getChild("meaning")
    places = range(node.getAttributesLength())
    return {node.getAttrName(i): node.getAttrValue(i) for i in places}


def annotate(element: Any, kind: str, text: str) -> None:
    element.setAnnotation(written(annotations_of(element) | {kind: text}))
