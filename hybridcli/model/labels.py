"""What tables and figures call the parts of a model."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

# What editors generate: a running number after a letter or two or a kind of element, or a hash.
_OPAQUE = re.compile(
    r"_*([a-z]{0,2}|species|spec|metabolite|var|variable|reaction|react|rxn|parameter|param|"
    r"compartment|modelvalue|metaid)[_\d]*\d|.*(?=[a-f]*\d)[\da-f]{8}_[\da-f]{4}_.*",
    re.IGNORECASE,
)
_LONGEST_ADDED_ID = 14


def one_line(text: str) -> str:
    """Text from a model or a file name, with nothing in it that a terminal would obey."""
    return "".join(each if each.isprintable() else "\ufffd" for each in " ".join(text.split()))


def readable_names(names: Mapping[str, str], places: Mapping[str, str]) -> dict[str, str]:
    """For those ids that are opaque. A shared name gets its place or its id added."""
    usable = {
        id: one_line(name)
        for id, name in names.items()
        if _OPAQUE.fullmatch(id) and name.strip() not in ("", id)
    }
    uses = Counter([*usable.values(), *(names.keys() - usable.keys())])
    uses_in_place = Counter((name, places.get(id)) for id, name in usable.items())

    def distinct(id: str, name: str) -> str:
        if uses[name] == 1:
            return name
        if id in places and name not in names and uses_in_place[name, places[id]] == 1:
            return f"{name} ({places[id]})"
        return f"{name} ({id if len(id) <= _LONGEST_ADDED_ID else id[:10] + '…'})"

    return {id: distinct(id, name) for id, name in usable.items()}


class Dimension(NamedTuple):
    """What a variable measures."""

    kind: str  # such as `concentration` or `volume`
    unit: str = ""  # empty unless the model declares one

    @property
    def axis(self) -> str:
        return f"{self.kind} ({self.unit})" if self.unit else self.kind


@dataclass(frozen=True)
class Labels:
    """A model's SBML names and its units. An id gives way to a name only if it is opaque."""

    names: Mapping[str, str] = field(default_factory=dict)  # by id; empty where there is none
    replacements: Mapping[str, str] = field(default_factory=dict)  # of the opaque ids
    time_unit: str = ""  # empty unless the model declares one
    never_negative: frozenset[str] = frozenset()  # the species that no rule sets
    title: str = ""  # the model's SBML name
    # By id, under `counts`, `amounts`, `concentrations`, `size`, `rate` or `parameter`.
    dimensions: Mapping[str, Mapping[str, Dimension]] = field(default_factory=dict)

    def dimension(self, id: str, quantity: str, is_rescaled: bool = False) -> Dimension:
        """Of a recorded variable. `is_rescaled` if the user overrode the unit of substance."""
        if id.endswith(".under_way"):
            return Dimension("counts")
        for group in (quantity, "size", "rate", "parameter"):
            if found := self.dimensions.get(group, {}).get(id):
                # A molarity outlives that, as it does another volume. Moles and molecules do not.
                return Dimension(found.kind) if is_rescaled and "mol" in found.unit else found
        return Dimension("value" if self.dimensions else quantity)

    def parameter_unit(self, id: str) -> str:
        return self.dimensions.get("parameter", {}).get(id, Dimension("value")).unit

    def short(self, id: str) -> str:
        """For figures. What follows a dot, as in `reaction_3.reverse`, is kept."""
        owner, dot, part = id.partition(".")
        return self.replacements.get(id) or self.replacements.get(owner, owner) + dot + part

    def with_id(self, id: str) -> str:
        """For tables, whose reader may look for the stored column next."""
        name = self.short(id)
        is_enough = name == id or name.endswith(f"({id})") or len(id) > _LONGEST_ADDED_ID
        return name if is_enough else f"{name} ({id})"

    @property
    def time_axis(self) -> str:
        return f"time ({self.time_unit})" if self.time_unit else "time"

    def time(self, value: float) -> str:
        """Such as `t = 15 min`, or `t = 15 × 10 s` where the unit is a multiple."""
        times = "× " * self.time_unit[:1].isdigit()
        return f"t = {value:g} {times}{self.time_unit}".rstrip()
