"""Lane arithmetic, compiled to machine code. Internal, and free of chemistry.

Python code that uses these names runs once, and what it does is recorded as a program. A value
holds one number for each SIMD lane, or one number that all lanes share. Inside `when` and
`while_` only the lanes that meet the condition are active, and stores leave the others alone.
"""

from hybridcli.jit.control import cases, each_lane, either, span, subroutine, when, while_
from hybridcli.jit.memory import Array, Cell, Var
from hybridcli.jit.program import Instance, Program
from hybridcli.jit.shelf import Shelf
from hybridcli.jit.tables import Index, Ragged, Table
from hybridcli.jit.values import Int, Mask, Number, Real, active, fma, where

__all__ = [
    "Array",
    "Cell",
    "Index",
    "Instance",
    "Int",
    "Mask",
    "Number",
    "Program",
    "Ragged",
    "Real",
    "Shelf",
    "Table",
    "Var",
    "active",
    "cases",
    "each_lane",
    "either",
    "fma",
    "span",
    "subroutine",
    "when",
    "where",
    "while_",
]
