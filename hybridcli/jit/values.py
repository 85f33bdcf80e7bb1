"""Lane values and their operators. No fast-math flag is ever set, so results are exact IEEE."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn, Self, TypeAlias, TypeVar, overload

from hybridcli.jit.emitter import call, emit, function

V = TypeVar("V", bound="Value")


@dataclass(frozen=True)
class Lanes:
    """Which lanes the next instruction acts on."""

    width: int
    mask: Mask | None = None  # None: all lanes
    lane: Int | None = None  # the one lane, inside `each_lane`


_current_lanes: ContextVar[Lanes] = ContextVar("current_lanes")
current_lanes = _current_lanes.get


@contextmanager
def acting_on(lanes: Lanes) -> Iterator[None]:
    token = _current_lanes.set(lanes)
    try:
        yield
    finally:
        _current_lanes.reset(token)


class Value:
    """`width` is 1 for a value that all lanes share, and inside `each_lane`."""

    __slots__ = ("ref", "width")
    element: ClassVar[str]

    def __init__(self, ref: str, width: int) -> None:
        self.ref = ref
        self.width = width

    def __bool__(self) -> NoReturn:
        raise TypeError("a lane value is known only at run time: use `when` or `where`")

    @classmethod
    def type_at(cls, width: int) -> str:
        return cls.element if width == 1 else f"<{width} x {cls.element}>"

    @classmethod
    def literal(cls, value: Any) -> str:
        return str((int(value) + 2**63) % 2**64 - 2**63)

    @property
    def type(self) -> str:
        return self.type_at(self.width)

    @property
    def typed(self) -> str:
        return f"{self.type} {self.ref}"

    @classmethod
    def of(cls, value: Self | float, width: int = 1) -> Self:
        """`value` as this kind, at least `width` wide; inside `each_lane`, that lane of it."""
        if not isinstance(value, Value):
            literal = cls.literal(value)
            return cls(literal if width == 1 else f"splat ({cls.element} {literal})", width)
        if not isinstance(value, cls):
            raise TypeError(f"expected {cls.__name__}, not {type(value).__name__}")
        lane = current_lanes().lane
        if lane is not None and value.width > 1:
            return cls.from_stored(emit(f"extractelement {value.typed}, {lane.typed}"), 1)
        if value.width >= width:
            return value
        type_ = cls.type_at(width)
        first = emit(f"insertelement {type_} poison, {cls.element} {value.stored()}, i64 0")
        return cls(
            emit(f"shufflevector {type_} {first}, {type_} poison, <{width} x i32> zeroinitializer"),
            width,
        )

    def stored(self) -> str:
        """The 64-bit form that memory holds."""
        return self.ref

    @classmethod
    def from_stored(cls, ref: str, width: int) -> Self:
        return cls(ref, width)

    @classmethod
    def binary(cls, instruction: str, left: Self | float, right: Self | float) -> Self:
        width = common_width(left, right)
        a, b = cls.of(left, width), cls.of(right, width)
        return cls(emit(f"{instruction} {a.typed}, {b.ref}"), width)

    def _compare(self, instruction: str, other: Self | float) -> Mask:
        result = self.binary(instruction, self, other)
        return Mask.from_bits(result.ref, result.width)


def common_width(*values: object) -> int:
    widest = max((v.width for v in values if isinstance(v, Value)), default=1)
    return min(widest, current_lanes().width)


class Mask(Value):
    """True or false by lane.

    A vector of them is kept as 64-bit words of all ones or zeros, since LLVM packs and unpacks
    vectors of single bits wherever they cross a branch. Up to the next branch, those are used too.
    """

    __slots__ = ()
    element = "i64"

    @classmethod
    def type_at(cls, width: int) -> str:
        return "i1" if width == 1 else f"<{width} x i64>"

    @classmethod
    def of(cls, value: Self | float, width: int = 1) -> Self:
        if isinstance(value, Value):
            return super().of(value, width)
        return cls(str(bool(value)).lower(), 1) if width == 1 else super().of(-bool(value), width)

    @classmethod
    def from_bits(cls, ref: str, width: int) -> Self:
        if width == 1:
            return cls(ref, width)
        wide = emit(f"sext <{width} x i1> {ref} to {cls.type_at(width)}")
        function().narrow_masks[wide] = ref
        return cls(wide, width)

    @classmethod
    def binary(cls, instruction: str, left: Self | float, right: Self | float) -> Self:
        if (width := common_width(left, right)) > 1:
            a, b = (
                function().narrow_masks.get(mask.ref)
                if isinstance(mask, Value)
                else f"splat (i1 {str(bool(mask)).lower()})"
                for mask in (left, right)
            )
            if a and b:
                return cls.from_bits(emit(f"{instruction} <{width} x i1> {a}, {b}"), width)
        return super().binary(instruction, left, right)

    def bits(self) -> str:
        if self.width == 1:
            return self.typed
        narrow = function().narrow_masks.get(self.ref)
        return f"<{self.width} x i1> {narrow or emit(f'icmp slt {self.typed}, zeroinitializer')}"

    def stored(self) -> str:
        return emit(f"sext {self.typed} to i64") if self.width == 1 else self.ref

    @classmethod
    def from_stored(cls, ref: str, width: int) -> Self:
        return cls(emit(f"icmp slt i64 {ref}, 0") if width == 1 else ref, width)

    def __and__(self, other: Mask | bool) -> Mask:
        return self if other is True else Mask.binary("and", self, other)

    def __or__(self, other: Mask | bool) -> Mask:
        return self if other is False else Mask.binary("or", self, other)

    def __xor__(self, other: Mask | bool) -> Mask:
        return Mask.binary("xor", self, other)

    def __invert__(self) -> Mask:
        return self ^ True

    __rand__ = __and__
    __ror__ = __or__

    def to_int(self) -> Int:
        """1 or 0."""
        mask = Mask.of(self)
        return 0 - Int(mask.stored(), mask.width)

    def as_bit_set(self) -> Int:
        """Bit i is set where lane i is active and true."""
        mask = Mask.of(self & active(), current_lanes().width)
        packed = emit(f"bitcast {mask.bits()} to i{mask.width}")
        return Int(emit(f"zext i{mask.width} {packed} to i64"), 1)

    def any(self) -> Mask:
        """Whether it holds in an active lane."""
        return Mask.of(self) if current_lanes().width == 1 else (self & active()).in_any_lane()

    def in_any_lane(self) -> Mask:
        mask = Mask.of(self)
        if mask.width == 1:
            return mask
        while mask.width > 4:  # LLVM would pack the halves together, which takes far longer
            mask = mask._half(0) | mask._half(1)
        packed = emit(f"bitcast {mask.bits()} to i{mask.width}")
        return Mask(emit(f"icmp ne i{mask.width} {packed}, 0"), 1)

    def _half(self, which: int) -> Mask:
        width = self.width // 2
        lanes = ", ".join(f"i32 {which * width + lane}" for lane in range(width))
        shuffle = f"shufflevector {self.typed}, {self.type} poison, <{width} x i32> <{lanes}>"
        return Mask(emit(shuffle), width)

    def count(self) -> Int:
        return Int(call("i64", "llvm.ctpop.i64", ("i64", self.as_bit_set().ref)), 1)


def active() -> Mask:
    """The lanes that the code being written acts on."""
    mask = current_lanes().mask
    return Mask.of(True) if mask is None else mask


class Int(Value):
    """A signed 64-bit integer that wraps. `>>` shifts zeros in."""

    __slots__ = ()
    element = "i64"

    def __add__(self, other: Int | int) -> Int:
        return Int.binary("add", self, other)

    def __sub__(self, other: Int | int) -> Int:
        return Int.binary("sub", self, other)

    def __rsub__(self, other: int) -> Int:
        return Int.binary("sub", other, self)

    def __mul__(self, other: Int | int) -> Int:
        return Int.binary("mul", self, other)

    def __and__(self, other: Int | int) -> Int:
        return Int.binary("and", self, other)

    def __or__(self, other: Int | int) -> Int:
        return Int.binary("or", self, other)

    def __xor__(self, other: Int | int) -> Int:
        return Int.binary("xor", self, other)

    def __lshift__(self, other: Int | int) -> Int:
        return Int.binary("shl", self, other)

    def __rshift__(self, other: Int | int) -> Int:
        return Int.binary("lshr", self, other)

    def __lt__(self, other: Int | int) -> Mask:
        return self._compare("icmp slt", other)

    def __le__(self, other: Int | int) -> Mask:
        return self._compare("icmp sle", other)

    def __gt__(self, other: Int | int) -> Mask:
        return self._compare("icmp sgt", other)

    def __ge__(self, other: Int | int) -> Mask:
        return self._compare("icmp sge", other)

    def equals(self, other: Int | int) -> Mask:
        return self._compare("icmp eq", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def with_bytes_reversed(self) -> Int:
        value = Int.of(self)
        suffix = "i64" if value.width == 1 else f"v{value.width}i64"
        return Int(call(value.type, f"llvm.bswap.{suffix}", (value.type, value.ref)), value.width)

    def to_real(self) -> Real:
        return _convert("sitofp", self, Real)

    def bits_as_real(self) -> Real:
        return _convert("bitcast", self, Real)


class Real(Value):
    """A double. Every comparison with NaN is false."""

    __slots__ = ()
    element = "double"

    @classmethod
    def literal(cls, value: Any) -> str:
        return "0x" + struct.pack(">d", value).hex()

    @property
    def is_literal(self) -> bool:
        return not self.ref.startswith("%")

    def __add__(self, other: Number) -> Real:
        return self if _is(other, 0) else Real.binary("fadd", self, other)

    def __sub__(self, other: Number) -> Real:
        return Real.binary("fsub", self, other)

    def __rsub__(self, other: float) -> Real:
        return Real.binary("fsub", other, self)

    def __mul__(self, other: Number) -> Real:
        return self if _is(other, 1) else Real.binary("fmul", self, other)

    def __truediv__(self, other: Number) -> Real:
        return Real.binary("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Real:
        return Real.binary("fdiv", other, self)

    def __neg__(self) -> Real:
        return Real(emit(f"fneg {self.typed}"), self.width)

    def __abs__(self) -> Real:
        return intrinsic("fabs", self)

    def __lt__(self, other: Number) -> Mask:
        return self._compare("fcmp olt", other)

    def __le__(self, other: Number) -> Mask:
        return self._compare("fcmp ole", other)

    def __gt__(self, other: Number) -> Mask:
        return self._compare("fcmp ogt", other)

    def __ge__(self, other: Number) -> Mask:
        return self._compare("fcmp oge", other)

    def equals(self, other: Number) -> Mask:
        return self._compare("fcmp oeq", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def to_int(self) -> Int:
        return _convert("fptosi", self, Int)

    def bits_as_int(self) -> Int:
        return _convert("bitcast", self, Int)


Number: TypeAlias = Real | float


def _is(value: Number, literal: float) -> bool:
    return not isinstance(value, Value) and value == literal


def _convert(instruction: str, value: Value, kind: type[V]) -> V:
    value = type(value).of(value)
    return kind(emit(f"{instruction} {value.typed} to {kind.type_at(value.width)}"), value.width)


def intrinsic(name: str, *operands: Number) -> Real:
    width = common_width(*operands)
    args = [Real.of(operand, width) for operand in operands]
    suffix = "f64" if width == 1 else f"v{width}f64"
    result = call(args[0].type, f"llvm.{name}.{suffix}", *((arg.type, arg.ref) for arg in args))
    return Real(result, width)


def fma(a: Number, b: Number, c: Number) -> Real:
    """a·b + c, rounded once."""
    if _is(a, 1) or _is(c, 0):
        return Real.of(b) * a + c
    return c - Real.of(b) if _is(a, -1) else intrinsic("fma", a, b, c)


@overload
def where(condition: Mask, then: Number, otherwise: Number) -> Real: ...
@overload
def where(condition: Mask, then: Int | int, otherwise: Int | int) -> Int: ...
@overload
def where(condition: Mask, then: V, otherwise: V) -> V: ...
def where(condition: Mask, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `condition` holds. Two plain numbers give a Real."""
    kind = next((type(v) for v in (then, otherwise) if isinstance(v, Value)), Real)
    width = common_width(condition, then, otherwise)
    a, b, mask = kind.of(then, width), kind.of(otherwise, width), Mask.of(condition)
    if kind is Int and mask.width > 1 and _is(otherwise, 0):
        return a & Int(mask.ref, width)  # type: ignore[operator]
    if kind is Real and mask.width > 1 and _is(otherwise, 0):
        return (a.bits_as_int() & Int(mask.ref, width)).bits_as_real()  # type: ignore[attr-defined]
    return kind(emit(f"select {mask.bits()}, {a.typed}, {b.typed}, !unpredictable !{{}}"), width)
