"""Recording what set-up does with a model's numbers, so that its result can serve for others.

Set-up is handed `Traced` numbers in place of floats. Arithmetic on them goes on a tape. Whatever
turns one into something else, such as a comparison or `float()`, leaves a guard: the outcome that
set-up went on to rely on. If the tape passes every guard with other numbers, set-up would have
taken the same path with those. Code need not know of this, since no number escapes unguarded.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

T = TypeVar("T")


class Tape:
    """Numbers, the steps that were computed from them, and the guards on those steps."""

    def __init__(self, numbers: Sequence[float]) -> None:
        self._values: list[Any] = list(numbers)  # the inputs, and then constants and results
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        self._guards: set[int] = set()
        self._slots: dict[object, int] = {}
        self._is_recording = False
        self.inputs = cast(list[float], [Traced(self, slot) for slot in range(len(numbers))])

    def __len__(self) -> int:
        return len(self._steps)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """At any other time its numbers refuse to be read, since they may be out of date."""
        self._is_recording = True
        try:
            yield
        finally:
            self._is_recording = False

    def call(self, function: Callable[..., Any], args: Iterable[Any]) -> Any:
        """A float that results is traced in its turn, and anything else is guarded."""
        if not self._is_recording:
            raise RuntimeError("a traced number was read after set-up")
        slots = tuple([arg.slot if type(arg) is Traced else self._constant(arg) for arg in args])
        if (slot := self._slots.get((function, slots))) is None:
            try:
                result = function(*[self._values[each] for each in slots])
            except (ArithmeticError, ValueError):  # which set-up may catch, and so rely on
                for each in slots:
                    if isinstance(self._values[each], float):
                        float(Traced(self, each))
                raise
            slot = self._slots[function, slots] = len(self._values)
            self._values.append(result)
            self._steps.append((slot, function, slots))
        if isinstance(self._values[slot], float):
            return Traced(self, slot)
        self._guards.add(slot)
        return self._values[slot]

    def _constant(self, value: Any) -> int:
        key = (type(value), value.hex() if isinstance(value, float) else value)
        if key not in self._slots:
            self._slots[key] = len(self._values)
            self._values.append(value)
        return self._slots[key]

    def replay(self, numbers: Sequence[float]) -> list[Any] | None:
        """The value in each slot for other inputs, or None if a guard fails."""
        values = [*numbers, *self._values[len(numbers) :]]
        try:
            for slot, function, slots in self._steps:
                result = function(*[values[each] for each in slots])
                if slot in self._guards:
                    if result != values[slot]:
                        return None
                elif not isinstance(result, float):
                    return None
                values[slot] = result
        except (ArithmeticError, ValueError):
            return None
        return values


def replayed(numbers: Iterable[Any], values: Sequence[float]) -> list[float]:
    """What `numbers`, traced or plain, come to among the `values` of a replay."""
    return [values[each.slot] if type(each) is Traced else each for each in numbers]


def take_apart(item: Any) -> tuple[object, list[float]]:
    """Of nested tuples and dataclasses: all but the floats, and the floats."""
    numbers: list[float] = []

    def shape(part: Any) -> object:
        if isinstance(part, tuple):
            members = part
        elif hasattr(part, "__dataclass_fields__"):
            members = tuple(map(part.__getattribute__, part.__dataclass_fields__))
        else:
            return part
        shapes: list[object] = []
        for each in members:
            if isinstance(each, float):
                numbers.append(each)
                shapes.append(float)
            else:
                shapes.append(each if type(each) in (str, bool) else shape(each))
        return shapes

    return shape((item,)), numbers


def with_numbers(item: Any, numbers: Iterator[float]) -> Any:
    """`item` with other floats, in the order of `take_apart`."""
    if isinstance(item, float):
        return next(numbers)
    if isinstance(item, tuple):
        return tuple(with_numbers(each, numbers) for each in item)
    if hasattr(item, "__dataclass_fields__"):
        fields = item.__dataclass_fields__
        return type(item)(*(with_numbers(getattr(item, name), numbers) for name in fields))
    return item


def as_one_step(function: Callable[..., T], *args: Any) -> T:
    """Call a pure function. Only its result is guarded, not how it got there."""
    for arg in args:
        if type(arg) is Traced:
            return cast(T, arg.tape.call(function, args))
    return function(*args)


def _binary(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", other: object) -> Any:
        if not isinstance(other, Traced | float | int):
            return function(other, float(self)) if reflected else function(float(self), other)
        return self.tape.call(function, (other, self) if reflected else (self, other))

    return method


def _unary(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *more: self.tape.call(function, (self, *more))


class Traced:
    """Stands in for a float. It is no subclass, since C code would read that without asking."""

    __slots__ = ("slot", "tape")

    def __init__(self, tape: Tape, slot: int) -> None:
        self.tape, self.slot = tape, slot

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance`."""
        return float

    def __float__(self) -> float:
        return float.fromhex(self.tape.call(float.hex, (self,)))

    def __hash__(self) -> int:
        return hash(float(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(float(self), name)

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, True)
    __mod__, __floordiv__ = _binary(operator.mod), _binary(operator.floordiv)
    __lt__, __le__ = _binary(operator.lt), _binary(operator.le)
    __gt__, __ge__ = _binary(operator.gt), _binary(operator.ge)
    __eq__, __ne__ = _binary(operator.eq), _binary(operator.ne)
    __neg__, __abs__, __round__ = _unary(operator.neg), _unary(abs), _unary(round)
    __floor__, __ceil__, __trunc__ = _unary(math.floor), _unary(math.ceil), _unary(math.trunc)
    __bool__, __int__ = _unary(bool), _unary(int)
    __repr__, __format__ = _unary(repr), _unary(format)
    is_integer = _unary(float.is_integer)
