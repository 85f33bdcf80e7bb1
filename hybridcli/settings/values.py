"""Readers of single values.

Each takes the text of a flag, a YAML value or a Python object, and accepts its own result.
A `ValueError` says what was expected; the caller adds which setting it was and where.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")
Reader = Callable[[Any], T]

MAX_RANGE_COUNT = 1_000_000

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_NUMBER_WITH_COMMA = re.compile(r"[+-]?[\d.]+(,[\d.]+)+([eE][+-]?\d+)?")
_MEANT_AS_NUMBER = re.compile(
    r"[-+−]?([\d.,_ ]*(e[-+−]?\d+)?|\.?(nan|inf|infinity))", re.IGNORECASE
)
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def _expected(what: str, value: object) -> ValueError:
    if isinstance(value, str | numbers.Number):
        return ValueError(f"expected {what}, got '{str(value)[:60]}'")
    found = "a mapping" if isinstance(value, Mapping) else f"a {type(value).__name__}"
    return ValueError(f"expected {what}, got {'nothing' if value is None else found}")


def _decimal(value: object) -> Decimal:
    """Exact, so that a 20-digit seed survives."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        written = str(value) if isinstance(value, numbers.Integral) else repr(float(value))
    elif isinstance(value, str):
        written = value.strip().replace("−", "-")
    else:
        raise _expected("a number", value)
    if _NUMBER_WITH_COMMA.fullmatch(written):
        raise ValueError(
            f"'{written}' has a decimal comma or a thousands separator; "
            "write numbers like 0.3 or 30000"
        )
    if not _NUMBER.fullmatch(written) or not math.isfinite(float(written)):
        raise _expected("a finite number", value)
    return Decimal(written)


def number(value: object) -> float:
    if isinstance(value, float) and math.isfinite(value):  # quickly, for a long list
        return float(value)
    return float(_decimal(value))


def positive(value: object) -> float:
    if (result := number(value)) <= 0:
        raise _expected("a number above 0", value)
    return result


def not_negative(value: object) -> float:
    if (result := number(value)) < 0:
        raise _expected("0 or more", value)
    return result


def whole(least: int, most: int) -> Reader[int]:
    def read(value: object) -> int:
        exact = _decimal(value)
        if not least <= exact <= most or exact != int(exact):
            raise _expected(f"a whole number from {least} to {most:,}", value)
        if isinstance(value, str) and re.fullmatch(r"\d{1,3}\.000", value.strip()):
            raise ValueError(f"the point in '{value}' may be a thousands separator; leave it out")
        return int(exact)

    return read


def truth(value: object) -> bool:
    if not isinstance(value, Mapping | list) and (word := str(value).strip().lower()) in _TRUTH:
        return _TRUTH[word]
    raise _expected("true or false", value)


def text(value: object) -> str:
    if isinstance(value, str | os.PathLike) and (result := str(os.fspath(value)).strip()):
        return result
    raise _expected("a name", value)


def typed(value: object) -> str:
    """Under an ASCII locale, Python hands over an argument's UTF-8 undecoded."""
    return text(value).encode(errors="surrogateescape").decode(errors="replace")


def choice(*words: str) -> Reader[str]:
    def read(value: object) -> str:
        if isinstance(value, str) and (word := value.strip().lower()) in words:
            return word
        raise _expected(f"{', '.join(words[:-1])} or {words[-1]}", value)

    return read


def _items(value: object) -> list[Any]:
    if isinstance(value, str):
        items: list[Any] = [item for item in value.split(",") if item.strip()]
    else:
        is_list = isinstance(value, Iterable) and not isinstance(value, Mapping)
        items = list(value) if is_list else [value]  # type: ignore[call-overload]
    if not items:
        raise ValueError("expected at least one value")
    return items


def ids(value: object) -> tuple[str, ...]:
    return tuple(map(typed, _items(value)))


def evenly_spaced(start: float, stop: float, count: int) -> tuple[float, ...]:
    """Computed in decimal, so that the values are the ones a person would type: 0.3, not 3·0.1."""
    (a, b), (c, d) = (Decimal(repr(end)).as_integer_ratio() for end in (start, stop))
    last = count - 1
    return tuple((a * d * (last - i) + c * b * i) / (b * d * last) for i in range(count))


def _range(written: str) -> tuple[float, ...]:
    kind, *parts = written.strip().lower().split(":")
    if kind not in ("lin", "log") or len(parts) != 3:
        raise _expected("a range as lin:START:STOP:COUNT or log:START:STOP:COUNT", written)
    count = whole(2, MAX_RANGE_COUNT)(parts[2])
    if kind == "lin":
        return evenly_spaced(number(parts[0]), number(parts[1]), count)
    start, stop = positive(parts[0]), positive(parts[1])
    exponents = evenly_spaced(math.log10(start), math.log10(stop), count)
    return (start, *(float(f"{10**exponent:.14g}") for exponent in exponents[1:-1]), stop)


def series(value: object) -> tuple[float, ...]:
    """Numbers, listed or as a range."""
    if isinstance(value, str) and ":" in value:
        return _range(value)
    if isinstance(value, str) and re.search(r"\d,\d", value) and re.search(r"\d[,;] +\d", value):
        raise ValueError(f"'{value[:60]}' may have decimal commas; write numbers like 0.5,1.5")
    return tuple(number(item) for item in _items(value))


def times(value: object) -> tuple[float, ...]:
    result = series(value)
    for earlier, later in pairwise(result):
        if later <= earlier:
            raise ValueError(f"expected increasing times, got {later:g} after {earlier:g}")
    return result


def scan_values(value: object) -> tuple[float, ...]:
    result = series(value)
    if len(set(result)) < len(result):
        raise ValueError("a value is listed twice; if a comma is a decimal comma, write a point")
    return result


def assignments(read: Reader[T]) -> Reader[dict[str, T]]:
    """A mapping from ids, or a list of `ID=VALUE`."""

    def read_all(value: object) -> dict[str, T]:
        result: dict[str, T] = {}
        for written, item in _pairs(value):
            if (name := typed(written)) in result:
                raise ValueError(f"{name} is given twice; keep one")
            try:
                result[name] = read(item)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return result

    return read_all


def _pairs(value: object) -> Iterable[tuple[object, object]]:
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, Mapping):
            yield from item.items()
        elif isinstance(item, str) and "=" in item.strip()[1:]:
            name, _, written = item.rpartition("=")  # a name may hold the sign
            if name.rstrip().endswith(tuple("<>=!")) or not _NUMBER.fullmatch(written.strip()):
                name, _, written = item.partition("=")  # and so may a formula
            yield name, written
        else:
            raise _expected("ID=VALUE", item)


def formula(value: object) -> str:
    """Only a model can tell whether it is sound."""
    if isinstance(value, numbers.Real):
        return repr(number(value))
    if isinstance(value, Mapping | list) or not str(value).strip():
        raise _expected("a formula, which YAML may need in quotes", value)
    return " ".join(typed(value).split())


def number_or_formula(value: object) -> float | str:
    is_formula = isinstance(value, str) and not _MEANT_AS_NUMBER.fullmatch(value.strip())
    return formula(value) if is_formula else number(value)


def events(value: object) -> tuple[str, ...]:
    """YAML takes an unquoted `TRIGGER: ASSIGNMENTS` for a mapping."""
    found = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, Mapping):
            found += [f"{formula(trigger)}: {formula(rest)}" for trigger, rest in item.items()]
        else:
            found.append(formula(item))
    return tuple(found)


def one_event(value: object) -> str:
    if len(found := events(value)) != 1:
        raise ValueError("expected one condition; join several with ||")
    return found[0]


def id_or_position(value: object) -> str:
    return str(whole(0, 10**9)(value)) if isinstance(value, numbers.Number) else typed(value)


def shard(value: object) -> tuple[int, int]:
    parts = value.split("/") if isinstance(value, str) else _items(value)
    if len(parts) != 2:
        raise _expected("I/N, such as 0/4", value)
    index, count = whole(0, 10**9)(parts[0]), whole(1, 10**9)(parts[1])
    if index >= count:
        raise ValueError(f"shards count from 0, so the last of {count} is {count - 1}/{count}")
    return index, count


def count_or_all(value: object) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    try:
        return whole(0, 10**10)(value)
    except ValueError:
        raise _expected("a whole number or all", value) from None
