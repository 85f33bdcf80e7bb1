"""The XPaths by which SED-ML points into a model, and changing an attribute there."""

import re
from collections import Counter
from typing import NamedTuple
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import quoteattr

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.sbml.loading.screening import safe_parser
from hybridcli.spelling import did_you_mean

_STEP = re.compile(
    r"""(?P<axis>//?)(?P<deep>descendant::)?(?:[\w.-]+:)?(?P<name>\w+|\*)
    (?:\[\s*(?:(?P<position>[0-9]{1,9})|@(?:\w+:)?(?P<key>\w+)\s*=\s*(['"])(?P<value>.*?)\6)\s*\])?""",
    re.VERBOSE,
)
_ATTRIBUTE = re.compile(rb"""\s+([^\s=/>]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
FORMS = {"initialAmount": "amounts", "initialConcentration": "concentrations"}
# By element. The first is that of Level 3.
_VALUE_ATTRIBUTES = {
    **dict.fromkeys(("parameter", "localParameter"), ("value",)),
    **dict.fromkeys(("species", "specie"), tuple(FORMS)),
    "compartment": ("size", "volume"),
    "speciesReference": ("stoichiometry",),
}
_ANY_VALUE = {"", *(each for row in _VALUE_ATTRIBUTES.values() for each in row)}
_OPTIONAL = (
    *("name", "metaid", "sboTerm", "units", "constant", "boundaryCondition", "spatialDimensions"),
    *("hasOnlySubstanceUnits", "substanceUnits", "conversionFactor", "reversible", "fast"),
    *("timeUnits", "volumeUnits", "areaUnits", "lengthUnits", "extentUnits", "compartment"),
)
_SETTERS = {"initialAssignment": "symbol", "assignmentRule": "variable"}
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")


class Element(NamedTuple):
    """One of the model's, with the place of its start tag."""

    name: str
    attributes: dict[str, str]
    offset: int  # in bytes
    position: int  # among its siblings of that name, from 1
    parent: "Element | None"

    @property
    def id(self) -> str:
        """As hybridsim calls it."""
        own = self.attributes.get("id") or self.attributes.get("name", "")
        reaction = next((each for each in self.ancestors() if each.name == "reaction"), None)
        return f"{reaction.id}.{own}" if reaction and "arameter" in self.name else own

    def is_value(self, attribute: str) -> bool:
        """Whether that attribute, or the element if none is given, stands for a starting value."""
        return self.name in _VALUE_ATTRIBUTES and attribute in _ANY_VALUE

    def value_attribute(self, wanted: str) -> str:
        own = _VALUE_ATTRIBUTES[self.name]
        return wanted if wanted in own else next(filter(self.attributes.__contains__, own), own[0])

    def ancestors(self) -> list["Element"]:
        found, element = [], self.parent
        while element:
            found.append(element)
            element = element.parent
        return found


class Targets:
    """Follows paths whose steps choose by one attribute or by position."""

    def __init__(self, text: str, notices: list[str]) -> None:
        self._data, self._notices = text.encode(errors="replace"), notices
        self._last_tags: dict[int, int] = {}  # where each element's closing tag is, by offset
        self._elements: list[Element] = []
        inside: list[tuple[Element | None, Counter[str]]] = [(None, Counter())]

        def start(tag: str, attributes: dict[str, str]) -> None:
            name, (parent, siblings) = tag.rpartition(":")[2], inside[-1]
            siblings[name] += 1
            plain = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            element = Element(name, plain, parser.CurrentByteIndex, siblings[name], parent)
            self._elements.append(element)
            inside.append((element, Counter()))

        def end(_: str) -> None:
            if element := inside.pop()[0]:
                self._last_tags[element.offset] = parser.CurrentByteIndex

        parser = safe_parser()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        try:
            parser.Parse(self._data, True)
        except ExpatError as error:
            raise InputError(f"its model is not well-formed XML ({error}). Correct it.") from None

    def find(self, target: str) -> tuple[Element, str]:
        """The element, and the attribute if the path ends in one."""
        path, _, attribute = target.strip().partition("/@")
        attribute = attribute.rpartition(":")[2]
        steps = list(_STEP.finditer(path))
        if "".join(step[0] for step in steps) != path or not re.fullmatch(
            r"\w*", attribute, re.ASCII
        ):
            raise UnsupportedModelError(
                f"the XPath {target} is not supported. Choose elements as in species[@id='X']."
            )
        found: dict[int, Element | None] = {-1: None}
        for step in steps:
            candidates = (each for each in self._elements if _fits(each, step))
            is_deep = step["axis"] == "//" or step["deep"]
            found = {each.offset: each for each in candidates if _is_under(each, found, is_deep)}
        elements = list(filter(None, found.values()))
        if not elements and len(elements := self._by_id(steps)) == 1:
            self._notices.append(f"The path to {elements[0].id} is wrong, so its id alone is used.")
        if len(elements) != 1:
            raise InputError(
                f"the target {target} fits {len(elements) or 'no'} elements. Correct it."
            )
        return elements[0], attribute

    def _by_id(self, steps: list[re.Match[str]]) -> list[Element]:
        """Those with a value that have the id of the last step, within any other that is named."""
        if not steps or steps[-1]["key"] != "id":
            return []
        *outer, own = (step["value"] for step in steps if step["key"] == "id")
        return [
            each
            for each in self._elements
            if each.attributes.get("id") == own
            and each.name in (*_VALUE_ATTRIBUTES, "reaction")
            and {x.attributes.get("id") for x in each.ancestors()}.issuperset(outer)
        ]

    def setter_of(self, element: Element, name: str) -> Element | None:
        """The initialAssignment or the assignmentRule for it, in its own model."""
        homes = {each.offset for each in element.ancestors()}
        setters = (
            each
            for each in self._elements
            if each.name == name
            and each.attributes.get(_SETTERS[name], "").strip() == element.id
            and any(model.offset in homes for model in each.ancestors()[1:2])
        )
        return next(setters, None)

    def changed(self, element: Element, attribute: str, value: str, without: Element | None) -> str:
        """The model's text, with the attribute set and the other element removed."""
        known = [*element.attributes, *_VALUE_ATTRIBUTES.get(element.name, ()), *_OPTIONAL]
        if attribute not in known:
            cause = f"has no attribute '{attribute}'" if attribute else "names no attribute"
            remedy = did_you_mean(attribute, known) or "End the target as in /@value."
            raise InputError(f"a change to the {element.name} '{element.id}' {cause}. {remedy}")
        name = re.compile(rb"<[^\s/>]+").match(self._data, element.offset)
        assert name
        kept, end, replaced = [], name.end(), FORMS if attribute in FORMS else (attribute,)
        while old := _ATTRIBUTE.match(self._data, end):
            kept += [] if old[1].decode() in replaced else [old[0]]
            end = old.end()
        new = b"".join([*kept, f" {attribute}={quoteattr(value.strip())}".encode()])
        edits = [(name.end(), end, new), *([(*self._span(without), b"")] if without else [])]
        data = self._data
        for start, stop, text in sorted(edits, reverse=True):
            data = data[:start] + text + data[stop:]
        return data.decode()

    def _span(self, element: Element) -> tuple[int, int]:
        """Its bytes, or those of its list if it is alone in that, since a list may not be empty."""
        parent = element.parent
        siblings = (x for x in self._elements if x.parent is parent and x.name == element.name)
        whole = parent if parent and len(list(siblings)) == 1 else element
        tag = _TAG.match(self._data, whole.offset)
        if tag and not tag[0].endswith(b"/>"):
            tag = _TAG.match(self._data, self._last_tags[whole.offset])
        assert tag
        return whole.offset, tag.end()


def _fits(element: Element, step: re.Match[str]) -> bool:
    return (
        step["name"] in (element.name, "*")
        and int(step["position"] or element.position) == element.position
        and (not step["key"] or element.attributes.get(step["key"]) == step["value"])
    )


def _is_under(element: Element, parents: dict[int, Element | None], at_any_depth: object) -> bool:
    above = [*(each.offset for each in element.ancestors()), -1]
    return any(offset in parents for offset in (above if at_any_depth else above[:1]))
