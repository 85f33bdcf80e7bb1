"""SED-ML as a tree of elements, in which none can be overlooked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from xml.parsers import expat

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.sbml.loading.screening import safe_parser
from hybridcli.spelling import did_you_mean

_DEEPEST = 200
_PROSE = ("notes", "annotation")
_OF_FORMULA = "listOfVariables listOfParameters math"
_CHILDREN = {
    "sedML": "listOfAlgorithmParameters listOfDataDescriptions listOfModels listOfSimulations "
    "listOfTasks listOfDataGenerators listOfOutputs listOfStyles",
    "model": "listOfChanges",
    "listOfChanges": "changeAttribute computeChange setValue addXML changeXML removeXML",
    "uniformTimeCourse": "algorithm",
    "algorithm": "listOfAlgorithmParameters",
    "listOfAlgorithmParameters": "algorithmParameter",
    "algorithmParameter": "listOfAlgorithmParameters",
    "repeatedTask": "listOfRanges listOfChanges listOfSubTasks",
    "listOfRanges": "uniformRange vectorRange functionalRange dataRange",
    "vectorRange": "value",
    "listOfSubTasks": "subTask",
    "subTask": "listOfChanges",
    "listOfDataGenerators": "dataGenerator",
    "listOfVariables": "variable dependentVariable",
    "listOfParameters": "parameter",
    **dict.fromkeys(("computeChange", "setValue", "dataGenerator"), _OF_FORMULA),
    "functionalRange": f"{_OF_FORMULA} function",
    "function": "math",
    **dict.fromkeys(
        ("variable", "dependentVariable"), "listOfAppliedDimensions listOfRemainingDimensions"
    ),
}
_UNCHECKED = ("math", "addXML", "changeXML", "listOfAppliedDimensions", "listOfRemainingDimensions")
_ATTRIBUTES = {
    "model": "language source",
    "changeAttribute": "target newValue",
    "computeChange": "target symbol",
    "setValue": "target symbol range modelReference",
    "uniformTimeCourse": "initialTime outputStartTime outputEndTime numberOfSteps numberOfPoints",
    "algorithm": "kisaoID",
    "algorithmParameter": "kisaoID value",
    "task": "modelReference simulationReference",
    "repeatedTask": "range resetModel concatenate modelReference simulationReference",
    "uniformRange": "start end numberOfSteps numberOfPoints type",
    "functionalRange": "range",
    "subTask": "task order",
    "parameter": "value",
    "variable": "target symbol term target2 symbol2 dimensionTerm taskReference modelReference",
}


@dataclass(eq=False)
class Node:
    """An element. Its name and those of its attributes have no prefix."""

    name: str
    attributes: dict[str, str]
    line: int
    children: list[Node] = field(default_factory=list)
    texts: list[str] = field(default_factory=lambda: [""])  # around the children

    def __str__(self) -> str:
        return f"the {self.name} '{self.id}'" if self.id else f"the {self.name} in line {self.line}"

    @property
    def id(self) -> str:
        return self.get("id")

    @property
    def text(self) -> str:
        return "".join(self.texts).strip()

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def required(self, *spellings: str) -> str:
        if not (value := next(filter(None, map(self.get, spellings)), "")):
            raise InputError(f"{self} has no {spellings[0]}. Give it one.")
        return value

    def number(self, *spellings: str) -> float:
        """That of an attribute, or else the element's text."""
        written = self.required(*spellings) if spellings else self.text
        try:
            if math.isfinite(value := float(written)):
                return value
        except ValueError:
            pass
        raise InputError(f"{self} has '{written[:40]}' where it needs a number. Correct it.")

    def steps(self, most: int) -> int:
        """Before Version 4 the steps were called points."""
        steps = self.number("numberOfSteps", "numberOfPoints")
        if not (0 <= steps < most and steps.is_integer()):
            raise InputError(f"{self} needs a whole number of steps below {most:,}. Correct it.")
        return int(steps)

    def named(self, name: str) -> list[Node]:
        return [child for child in self.children if child.name == name]

    def listed(self, kind: str) -> list[Node]:
        """The members of its listOfModels, say, for `Models`."""
        return [member for each in self.named(f"listOf{kind}") for member in each.children]

    def part(self, kind: str, id: str) -> Node:
        """The one member of a list that has this id."""
        found = [each for each in self.listed(f"{kind}s") if each.id == id]
        if len(found) != 1:
            count = f"{len(found)} {kind.lower()}s" if found else f"no {kind.lower()}"
            raise InputError(f"the SED-ML has {count} '{id}'. Correct it.")
        return found[0]

    def check(self, is_deep: bool = True) -> list[str]:
        """Refuses an unknown element in it. Returns its unknown attributes, and those below."""
        known = f"id name metaid {_ATTRIBUTES.get(self.name, '')}".split()
        unknown = [f"{key} of {self}" for key in self.attributes if key not in known]
        allowed = _CHILDREN.get(self.name, "").split()
        for child in self.children:
            if child.name not in allowed:
                raise InputError(
                    f"<{child.name}> in line {child.line} is no part of SED-ML's <{self.name}>. "
                    f"{did_you_mean(child.name, allowed) or 'Correct or remove it.'}"
                )
            if is_deep and child.name not in _UNCHECKED:
                unknown += child.check()
        return unknown


def parse(text: str) -> Node:
    """Without notes and annotations."""
    top = Node("", {}, 0)
    inside = [top]

    def start(tag: str, attributes: dict[str, str]) -> None:
        own = {key: x for key, x in attributes.items() if ":" not in key and key != "xmlns"}
        node = Node(tag.rpartition(":")[2], own, parser.CurrentLineNumber)
        if node.name not in _PROSE:
            inside[-1].children.append(node)
            inside[-1].texts.append("")
        inside.append(node)
        if len(inside) > _DEEPEST:
            raise InputError(f"its SED-ML is nested over {_DEEPEST} deep. Simplify it.")

    def add_text(text: str) -> None:
        inside[-1].texts[-1] += text

    parser = safe_parser()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: inside.pop()
    parser.CharacterDataHandler = add_text
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"its SED-ML is not XML ({error}). Correct it.") from None
    return top.children[0] if top.children else top


def refused(what: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{what} is not supported, only uniform time courses, changes of values and repeats that "
        "reset the model. Choose another task, or give the model and its settings directly."
    )
