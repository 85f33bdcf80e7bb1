"""Finding what a user names, and naming things in messages."""

import unicodedata
from collections.abc import Iterable, Mapping

from hybridcli.errors import InputError
from hybridcli.model.network import Network
from hybridcli.spelling import did_you_mean

_LISTED = 5


def resolve_id(network: Network, id_or_name: str) -> str:
    """The key of `network.observables` for an id, or for an SBML name that is unique."""
    if id_or_name in network.observables:
        return id_or_name
    return find({id: item.name for id, item in network.observables.items()}, id_or_name)


def matches(names: Mapping[str, str], wanted: str) -> list[str]:
    """The ids of `names` that are meant: by themselves, a name, or a local parameter's short id."""
    if wanted in names:
        return [wanted]
    named = [id for id, name in names.items() if name and _folded(name) == _folded(wanted)]
    return named or [id for id in names if id.endswith(f".{wanted}")]


def find(names: Mapping[str, str], wanted: str) -> str:
    """The one id that `matches`."""
    if len(found := matches(names, wanted)) == 1:
        return found[0]
    if found:
        raise InputError(f"'{wanted}' could be any of {listing(found)}. Give one of these ids.")
    remedy = did_you_mean(wanted, [*names, *filter(None, names.values())])
    raise InputError(
        f"the model has no id or name '{wanted}'. {remedy or '`hybridsim inspect` lists its ids.'}"
    )


def _folded(name: str) -> str:
    """Alike for the several ways of typing an accent, a micro sign or a space."""
    return unicodedata.normalize("NFKC", name).strip()


def listing(items: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(items))
    shown = ", ".join(distinct[:_LISTED])
    return shown if len(distinct) <= _LISTED else f"{shown} and {len(distinct) - _LISTED} more"
