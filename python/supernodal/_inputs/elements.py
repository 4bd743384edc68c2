"""Matrices given by finite elements."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .sparse import LARGEST_ORDER


class Elements:
    """An unassembled finite-element matrix, accepted wherever a matrix is.

    Parameters
    ----------
    n : int
        The number of variables.
    variables : array_like, or sequence of array_like
        One list of variables for each element. The lists may differ in length.
    matrices : array_like, sequence of array_like, or callable
        The square matrix of each element. A function is called with a `range` of elements and
        returns their matrices; it is called again for each factorization, and may be asked for
        an element more than once.
    """

    __module__ = "supernodal"

    def __init__(
        self,
        n: int,
        variables: ArrayLike | Sequence[ArrayLike],
        matrices: Array | Sequence[ArrayLike] | Callable[[range], Any],
    ) -> None:
        n = operator.index(n)
        if not 0 <= n <= LARGEST_ORDER:
            raise ValueError(f"n is {n}, but must be between 0 and 2^31 - 1")
        self.shape = (n, n)
        self._sizes, self._variables = _flatten(variables, n)
        self._matrices: Any = matrices
        if not callable(self._matrices) and len(self._matrices) != len(self._sizes):
            raise ValueError(
                f"there are {len(self._sizes)} elements but {len(self._matrices)} matrices"
            )

    def __repr__(self) -> str:
        return f"<Elements: {len(self._sizes)} elements on {self.shape[0]} variables>"

    def _parts(self) -> tuple[Array, Array, Any]:
        """The size of each element, their variables back to back, and `matrices` as given."""
        return self._sizes, self._variables, self._matrices


def _flatten(variables: Any, n: int) -> tuple[Array, Array]:
    if isinstance(variables, np.ndarray) and variables.ndim == 2:
        sizes = np.full(len(variables), variables.shape[1], np.int64)
        lists = [variables.reshape(-1)]
    else:
        lists = [np.asarray(element) for element in variables]
        sizes = np.array([element.size for element in lists], np.int64)
    if any(
        element.ndim != 1 or (element.size and element.dtype.kind not in "iu") for element in lists
    ):
        raise ValueError("variables must hold one list of integers for each element")
    flat = np.concatenate([np.empty(0, np.int64), *lists], dtype=np.int64, casting="unsafe")
    outside = np.flatnonzero((flat < 0) | (flat >= n))
    if outside.size > 0:
        element = np.searchsorted(np.cumsum(sizes), outside[0], "right")
        raise ValueError(
            f"element {element} has the variable {flat[outside[0]]}, out of range for n = {n}"
        )
    return sizes, flat.astype(np.int32)
