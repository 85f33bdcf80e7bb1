"""Settings come from defaults, then a config file, then flags."""

import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from hybridcli.errors import InputError
from hybridcli.settings.definition import SPECS, Settings, flag_of, read_setting
from hybridcli.spelling import closest

_KEYS = {name: key for key, spec in SPECS.items() for name in (key, *spec.aliases)}


def load_settings(
    config: str | os.PathLike[str] | None = None,
    flags: Mapping[str, Any] | None = None,
    base: Settings | None = None,
) -> Settings:
    """`base` stands in for the defaults. A flag whose value is None was not given."""
    layers = []
    if config is not None:
        from hybridcli.settings.config import read_config  # PyYAML is slow to import

        layers.append(_read_layer(read_config(config)))
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    layers.append(_read_layer([(name, value, "") for name, value in given.items()]))
    return _stacked(base or Settings(), layers)


def with_values(settings: Settings, **values: Any) -> Settings:
    """As flags would change `settings`, except that None restores a default."""
    return _stacked(settings, [_read_layer([(name, value, "") for name, value in values.items()])])


def _read_layer(entries: list[tuple[str, Any, str]]) -> dict[str, Any]:
    """Each entry has a name, a value and its place in a file, which is empty for a flag."""
    layer: dict[str, Any] = {}
    for name, value, place in entries:
        key = _key_of(name, place)
        where = f"{place}: {name}" if place else flag_of(key)
        if key in layer:
            raise InputError(f"{where}: duplicate key, {key} is already given; keep one")
        layer[key] = read_setting(key, value, where)
    return layer


def _key_of(name: str, place: str) -> str:
    plain = unicodedata.normalize("NFKC", name).strip().lower().lstrip("-").replace("-", "_")
    if plain in _KEYS:
        return _KEYS[plain]
    nearest = closest(plain, _KEYS)
    remedy = f"did you mean '{_KEYS[nearest]}'?" if nearest else "see `hybridsim run --help`"
    if plain == "model":
        remedy = "name the model on the command line"
    raise InputError(f"{place + ': ' if place else ''}unknown setting '{name}'; {remedy}")


def _stacked(base: Settings, layers: list[dict[str, Any]]) -> Settings:
    merged = {key: getattr(base, key) for key in SPECS}
    for layer in layers:
        merged = _overlaid(merged, layer)
    return Settings(**merged)


def _overlaid(lower: dict[str, Any], upper: dict[str, Any]) -> dict[str, Any]:
    """A value also displaces the lower ones that would contradict it."""
    lower = dict(lower)
    if upper.get("times"):
        lower |= {"t_end": None, "points": None}
    elif lower["times"] and (upper.get("t_end") is not None or upper.get("points")):
        end = lower["times"][-1] if lower["t_end"] is None else lower["t_end"]
        lower |= {"t_end": end, "times": None}
    if upper.get("method", "hybrid") != "hybrid":
        lower["fast"] = None
    if upper.get("method", "ssa") != "ssa":
        lower["every_firing"] = False
    if upper.get("start_from") is not None:
        lower["t_start"] = None
    if table := upper.get("parameters"):
        for key in ("set", "scan"):
            lower[key] = {name: v for name, v in lower[key].items() if name not in table.ids}
    merged = lower | upper
    for key, rival in (("set", "scan"), ("scan", "set")):
        if upper.get(key) != {}:
            kept = {name: v for name, v in lower[key].items() if name not in upper.get(rival, ())}
            merged[key] = kept | upper.get(key, {})
    for key in filter(upper.get, ("define", "rule", "delay")):
        merged[key] = lower[key] | upper[key]
    for key in filter(upper.get, ("event", "burst")):
        known = set(map(_unspaced, lower[key]))
        merged[key] = (*lower[key], *(each for each in upper[key] if _unspaced(each) not in known))
    return merged


def _unspaced(formula: str) -> str:
    return re.sub(r'("[^"]*")|\s', lambda found: found[1] or "", formula)
