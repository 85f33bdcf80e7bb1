"""Finding what a user names, and naming things in messages."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping

from hybridcli.errors import InputError
from hybridcli.model.network import Network

_LISTED = 5


def resolve_id(network: Network, id_or_name: str) -> str:
    """The key of `network.observables` for an id, or for an SBML name that is unique."""
    if id_or_name in network.observables:
        return id_or_name
    return find({id: item.name for id, item in network.observables.items()}, id_or_name)


def find(names: Mapping[str, str], wanted: str) -> str:
    """An id of `names`, given as itself, as its name, or as a local parameter's short id."""
    if wanted in names:
        return wanted
    matches = [id for id, name in names.items() if name and _folded(name) == _folded(wanted)]
    matches = matches or [id for id in names if id.endswith(f".{wanted}")]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"'{wanted}' could be any of {listing(matches)}. Give one of these ids.")
    remedy = suggestion(wanted, [*names, *filter(None, names.values())])
    raise InputError(
        f"the model has no id or name '{wanted}'. {remedy or '`hybridsim inspect` lists its ids.'}"
    )


def _folded(name: str) -> str:
    """Alike for the several ways of typing an accent, a micro sign or a space."""
    return unicodedata.normalize("NFKC", name).strip()


def suggestion(wanted: str, known: Iterable[str]) -> str:
    by_lower_case = {word.lower(): word for word in known}
    close = difflib.get_close_matches(wanted.lower(), by_lower_case, n=1, cutoff=0.5)
    return f"Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def listing(items: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(items))
    shown = ", ".join(distinct[:_LISTED])
    return shown if len(distinct) <= _LISTED else f"{shown} and {len(distinct) - _LISTED} more"
