"""The tasks in an archive or a SED-ML file. Listing them does not load libsbml."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hybridcli.errors import InputError
from hybridcli.protocols.sedml.elements import parse
from hybridcli.sbml.loading.source import Source, open_experiments
from hybridcli.sbml.names import listing
from hybridcli.spelling import did_you_mean

_MOST_LISTED = 30


class Entry(NamedTuple):
    """A task, and the document that it is in."""

    id: str
    document: Source


def holds_experiments(path: str) -> bool:
    """Whether it is an archive or SED-ML, by its first bytes. A pipe is left unread."""
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(4096)
            is_sedml = re.search(rb"<(\w+:)?sedML\s", start.replace(b"\0", b""))
            return start.startswith(b"PK") or bool(is_sedml) or path.lower().endswith(".sedml")
    return False


def entries_of(path: str) -> list[Entry]:
    roots = ((parse(document.text), document) for document in open_experiments(path))
    return [
        Entry(task.id, document)
        for root, document in roots
        if root.name == "sedML"
        for task in root.listed("Tasks")
        if task.id
    ]


def described(entries: list[Entry]) -> str:
    shown = ", ".join(f"{n} ({entry.id})" for n, entry in enumerate(entries[:_MOST_LISTED]))
    return shown + f" and {len(entries) - _MOST_LISTED} more" * (len(entries) > _MOST_LISTED)


def choose(entries: list[Entry], wanted: str) -> Entry:
    if not entries:
        raise InputError("it holds no SED-ML task. Leave --task out, or give an archive with one.")
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 10 and int(wanted) < len(entries):
        return entries[int(wanted)]
    matches = [n for n, entry in enumerate(entries) if entry.id == wanted]
    matches = [n for n in matches if entries[n].document.is_master] or matches
    if len(matches) > 1:
        numbers = listing(map(str, matches))
        raise InputError(f"several of its files have a task '{wanted}'. Give one of {numbers}.")
    if not matches:
        guess = did_you_mean(wanted, [entry.id for entry in entries]) or ""
        raise InputError(f"it has no task '{wanted}', only {described(entries)}. {guess}".strip())
    return entries[matches[0]]
