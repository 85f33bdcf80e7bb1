"""The values that some commands take beside the settings. No numerical library loads."""

from typing import Literal, TypeVar, get_args

from hybridcli.errors import InputError
from hybridcli.settings import values
from hybridcli.settings.definition import DefaultInt

T = TypeVar("T")

DEFAULT_RUNS = DefaultInt(2000)
DEFAULT_BUDGET = 180.0  # of `tune`
COMPARE_BUDGET = 60.0

ReferenceKind = Literal["master-equation", "ssa", "cautious-hybrid"]
REFERENCES = ("auto", *get_args(ReferenceKind))


def read_at(value: object) -> tuple[float, ...] | None:
    return None if value is None else read_flag(values.times, value, "--at")


def read_max_ks(value: object) -> float | None:
    if value is None:
        return None
    if (distance := read_flag(values.not_negative, value, "--max-ks")) >= 1:
        raise InputError(f"--max-ks: a KS distance lies below 1, such as 0.02; got {distance:g}")
    return distance


def read_budget(value: object) -> float | None:
    return None if value is None else read_flag(values.positive, value, "--budget")


def read_precision(value: object) -> float:
    if (error := read_flag(values.positive, value, "--precision")) >= 1:
        raise InputError(f"--precision: a relative error lies below 1, such as 0.05; got {error:g}")
    return error


def read_reference(value: object) -> ReferenceKind | None:
    """None leaves the choice open."""
    if value is not None and value not in REFERENCES:
        raise InputError(f"--reference: expected one of {', '.join(REFERENCES)}; got {value!r}")
    return next((kind for kind in get_args(ReferenceKind) if kind == value), None)


def read_flag(reader: values.Reader[T], value: object, flag: str) -> T:
    try:
        return reader(value)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
