"""The operators that a factor gives: its transpose and adjoint, and its square roots."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._types import Array

Map = Callable[[Any], Array]


def conjugated(function: Map) -> Map:
    return lambda b: function(b.conj() if hasattr(b, "conj") else np.conj(b)).conj()


class Operator(LinearOperator):
    """A square operator that takes vectors and matrices, dense or sparse, by one function."""

    def __init__(self, dtype: np.dtype[Any], n: int, function: Map, adjoint: Map) -> None:
        super().__init__(dtype, (n, n))  # type: ignore[call-arg]
        self._function = function
        self._adjoint_function = adjoint

    def _matvec(self, x: Any) -> Array:
        return self._function(x)

    def _rmatvec(self, x: Any) -> Array:
        return self._adjoint_function(x)

    _matmat = _matvec
    _rmatmat = _rmatvec

    def _adjoint(self) -> "Operator":
        return Operator(np.dtype(self.dtype), self.shape[0], self._adjoint_function, self._function)

    def _transpose(self) -> "Operator":
        return Operator(
            np.dtype(self.dtype),
            self.shape[0],
            conjugated(self._adjoint_function),
            conjugated(self._function),
        )
