"""The numbers that a kernel is given, not compiled with, so that changing them is free."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from hybridcli.jit import Array, Program, Real
from hybridcli.model.columns import Column
from hybridcli.model.expression import Expr
from hybridcli.model.network import Network


class Inputs:
    """Collects them while the kernel is written, in one array that the host fills."""

    def __init__(self, program: Program, network: Network) -> None:
        self.program, self.array = program, program.external(Real)
        self._network = network
        self._entries: list[Expr | float] = []
        self._slots: dict[Hashable, int] = {}
        self._columns: dict[Column, Array[Real]] = {}

    def slot(self, constant: Expr) -> int:
        """Where the value of an expression of parameters will be."""
        if constant not in self._slots:
            self._slots[constant] = len(self._entries)
            self._entries.append(constant)
        return self._slots[constant]

    def vector(self, values: Sequence[float]) -> Array[Real]:
        view = dataclasses.replace(self.array, offset=len(self._entries), size=len(values))
        self._entries.extend(values)
        return view

    def column(self, column: Column) -> Array[Real]:
        if column not in self._columns:
            self._columns[column] = self.vector(column.values.tolist())
        return self._columns[column]

    def scalar(self, value: float) -> Real:
        return self.vector([value])[0]

    def values(self) -> NDArray[np.float64]:
        """An array of objects, if the numbers are traced."""
        constants = iter(self._network.at_start(e for e in self._entries if isinstance(e, Expr)))
        return np.array(
            [next(constants) if isinstance(e, Expr) else e * 1.0 for e in self._entries]
        )
