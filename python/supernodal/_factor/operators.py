"""The operators that a factor gives: its transpose and adjoint, and its square roots."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._types import Array

Map = Callable[[Any], Array]

_common_attributes: dict[str, Any] = {}


def conjugated(function: Map) -> Map:
    return partial(_conjugated, function)  # unlike a closure, it can be pickled


def _conjugated(function: Map, b: Any) -> Array:
    return function(b.conj() if hasattr(b, "conj") else np.conj(b)).conj()


def _along(axis: int, function: Map, x: Any) -> Array:
    """The function of each vector that lies along an axis."""
    vectors = np.moveaxis(x, axis, 0)
    count = math.prod(vectors.shape[1:])
    return np.moveaxis(
        function(vectors.reshape(len(vectors), count)).reshape(vectors.shape), 0, axis
    )


def _on_vectors(function: Map, x: Any, n: int) -> Array:
    """SciPy 1.18 passes a batch of vectors as rows; earlier ones pass one, perhaps as a column."""
    return function(x) if x.shape in ((n,), (n, 1)) else _along(-1, function, x)


def _on_matrices(function: Map, x: Any) -> Array:
    return function(x) if x.ndim <= 2 else _along(-2, function, x)


class SquareOperator(LinearOperator):
    """SciPy's protocol, over two methods that take a vector or columns, dense or sparse."""

    def __init__(self, dtype: np.dtype[Any], n: int) -> None:
        # SciPy's check of a shape takes as long as a small solve, so it sees only the first.
        if not _common_attributes:
            super().__init__(dtype, (n, n))  # type: ignore[call-arg]
            _common_attributes.update(vars(self))
        self.__dict__ = {**_common_attributes, "dtype": dtype, "shape": (n, n)}

    @abstractmethod
    def _apply(self, b: Any) -> Array: ...

    @abstractmethod
    def _apply_adjoint(self, b: Any) -> Array: ...

    def _matvec(self, x: Any) -> Array:
        return _on_vectors(self._apply, x, self.shape[0])

    def _rmatvec(self, x: Any) -> Array:
        return _on_vectors(self._apply_adjoint, x, self.shape[0])

    def _matmat(self, x: Any) -> Array:
        return _on_matrices(self._apply, x)

    def _rmatmat(self, x: Any) -> Array:
        return _on_matrices(self._apply_adjoint, x)

    def _adjoint(self) -> "Operator":
        return Operator(np.dtype(self.dtype), self.shape[0], self._apply_adjoint, self._apply)

    def _transpose(self) -> "Operator":
        functions = conjugated(self._apply_adjoint), conjugated(self._apply)
        return Operator(np.dtype(self.dtype), self.shape[0], *functions)


class InverseOperator(SquareOperator):
    """The same, over a factor's `solve`."""

    @abstractmethod
    def solve(self, b: Any = None, trans: Literal["N", "T", "H"] = "N") -> Array: ...

    def _apply(self, b: Any) -> Array:
        return self.solve(b)

    def _apply_adjoint(self, b: Any) -> Array:
        return self.solve(b, "H")

    def _transpose(self) -> "Operator":
        functions = partial(self.solve, trans="T"), conjugated(self._apply)
        return Operator(np.dtype(self.dtype), self.shape[0], *functions)


class Operator(SquareOperator):
    def __init__(self, dtype: np.dtype[Any], n: int, function: Map, adjoint: Map) -> None:
        super().__init__(dtype, n)
        self._functions = function, adjoint

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.dtype, self.shape[0], *self._functions)

    def _apply(self, b: Any) -> Array:
        return self._functions[0](b)

    def _apply_adjoint(self, b: Any) -> Array:
        return self._functions[1](b)
