"""What a result is the result of: enough to repeat it, and to tell it from another."""

import hashlib
import json
import platform
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from hybridcli.errors import InputError
from hybridcli.settings import SPECS, Settings, flag_of
from hybridcli.settings.definition import TABLES
from hybridcli.settings.releases import stored_form
from hybridcli.settings.run_table import RunTable
from hybridcli.version import __version__

FORMAT_VERSION = 2
# The settings that format version 1 lacks. A result without them keeps that version.
_OF_VERSION_2 = (
    *("volume", "stop", "event", "define", "rule", "t_start", "every_firing", *TABLES),
    *("input", "burst", "delay", "divide"),
)
NOT_REPEATABLE = "a seed's values may differ between releases, so no one release repeats all runs"
_VALUES_PER_READ = 2**18
_EARLIER = "earlier_hybridsim"  # among the versions: other releases that made some of the runs


def _versions() -> dict[str, str]:
    """Of the libraries that took part, which are loaded by now."""
    loaded = {name: sys.modules.get(name) for name in ("numpy", "llvmlite", "libsbml")}
    return {"hybridsim": __version__, "python": platform.python_version()} | {
        name: str(getattr(module, "__version__", "unknown")) for name, module in loaded.items()
    }


@dataclass(frozen=True)
class Provenance:
    """The model, the settings and the software that a result comes from."""

    model_name: str
    sbml: str = field(repr=False)
    settings: Settings  # with the seed
    variables: tuple[str, ...]
    reactions: tuple[str, ...]  # a split reversible reaction has an entry for each direction
    versions: Mapping[str, str] = field(default_factory=_versions)
    varied: tuple[str, ...] = ()  # the ids whose initial values are drawn or given for each run

    @property
    def per_run(self) -> tuple[str, ...]:
        """The values that are stored once for each run."""
        return (*self.varied, "stop_time") if self.settings.stop else self.varied

    @property
    def format_version(self) -> int:
        has_formula = any(isinstance(value, str) for value in self.settings.set.values())
        return 2 if has_formula or any(getattr(self.settings, key) for key in _OF_VERSION_2) else 1

    @property
    def model_hash(self) -> str:
        return hashlib.sha256(self.sbml.encode()).hexdigest()

    @property
    def releases(self) -> list[str]:
        """Those of hybridsim that made the runs, from the one that began the job."""
        return [*self.versions.get(_EARLIER, "").split(), self.versions["hybridsim"]]

    def after(self, releases: Iterable[str]) -> Self:
        """As the provenance of a result that also holds runs from `releases`."""
        earlier = list(dict.fromkeys([*releases, *self.releases[:-1]]))
        if earlier[-1:] == self.releases[-1:]:
            earlier.pop()
        named = {_EARLIER: " ".join(earlier)} if earlier else {}
        return replace(self, versions={**self.versions, **named})

    def keeping_going(self, keep_going: bool) -> Self:
        """A finished file has the setting only if runs failed.

        Releases that know nothing of failed runs thus refuse just the files they would misread.
        """
        if keep_going == self.settings.keep_going:
            return self
        return replace(self, settings=replace(self.settings, keep_going=keep_going))

    @property
    def run_shape(self) -> tuple[int, int]:
        return self.settings.time_count, len(self.variables)

    @property
    def runs_per_read(self) -> int:
        times, variables = self.run_shape
        return max(1, _VALUES_PER_READ // (times * variables))

    @property
    def scan_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.settings.scan.values()))

    @property
    def total_runs(self) -> int:
        return self.settings.scan_size * len(self.settings.own_runs)

    def scan_labels(self, taken: Collection[str]) -> list[str]:
        """The scanned ids, with `_scan` added to one whose name means something else."""
        labels: list[str] = []
        for name in self.settings.scan:
            label = name
            while label in taken or label in labels:
                label += "_scan"
            labels.append(label)
        return labels

    def differences(self, other: "Provenance", ignoring: Collection[str] = ()) -> list[str]:
        """Why `other` would not hold the same data, each as `what (ours, theirs)`.

        Releases are not compared: they give other values, but from the same distribution.
        """
        found = []
        if self.model_hash != other.model_hash:
            found.append(
                f"the model ({self.model_name} with SHA-256 {self.model_hash[:8]}, "
                f"{other.model_name} with {other.model_hash[:8]})"
            )
        those = other.settings.to_dict() | other.settings.all_tables
        for key, value in (self.settings.to_dict() | self.settings.all_tables).items():
            reordered = key == "scan" and list(value) != list(those[key])
            # --keep-going changes no run, only whether the job gets past it.
            if key not in (*ignoring, "keep_going") and (value != those[key] or reordered):
                found.append(f"{flag_of(key)} ({_brief(value)} against {_brief(those[key])})")
        return found

    def mismatches(self, other: "Provenance", ignoring: Collection[str] = ()) -> list[str]:
        """Why the runs of both cannot go in one file. Releases may read one model differently."""
        if differences := self.differences(other, ignoring):
            return differences
        return [
            f"the {what} that hybridsim {self.releases[-1]} and {other.releases[-1]} find in the "
            f"model ({_brief(ours)} against {_brief(theirs)})"
            for what in ("variables", "reactions")
            if (ours := getattr(self, what)) != (theirs := getattr(other, what))
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": self.format_version,
            "model_name": self.model_name,
            "model_sha256": self.model_hash,
            "settings": stored_form(self.settings),
            "variables": list(self.variables),
            "reactions": list(self.reactions),
            "versions": dict(self.versions),
            "sbml": self.sbml,
        } | ({"varied": list(self.varied)} if self.varied else {})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], origin: object) -> Self:
        check_format(stored["format_version"], origin)
        if unknown := sorted(stored["settings"].keys() - SPECS.keys()):
            raise InputError(
                f"{origin} has the setting '{unknown[0]}', which is newer than this hybridsim "
                f"({__version__}); upgrade hybridsim"
            )
        return cls(
            stored["model_name"],
            stored["sbml"],
            Settings(**stored["settings"]),
            tuple(stored["variables"]),
            tuple(stored["reactions"]),
            stored["versions"],
            tuple(stored.get("varied", ())),
        )


def check_format(version: int, origin: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin}: format version {version} is newer than this hybridsim ({__version__}) "
            f"reads, which is {FORMAT_VERSION}; upgrade hybridsim"
        )


def _brief(value: object) -> str:
    value = repr(value) if isinstance(value, RunTable) else value
    text = "the default" if value is None else json.dumps(value, ensure_ascii=False).strip('"')
    return text if len(text) <= 60 else text[:57] + "..."
