"""What can be known of the inverse without forming it."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import onenormest

from . import _core, _errors
from ._operators import Operator
from ._state import State
from ._types import ROWS, Array, Context, Sparse

# Hager's method can miss; each run from another start makes that less likely.
ESTIMATES = 2


def _scaled_inverse(state: State, context: Context) -> tuple[_core.Matrix, Array]:
    if state.kind == "lu":
        raise ValueError("the selected inverse needs a Cholesky or LDL factor, and this one is LU")
    if state.stats["out_of_core"]:
        raise ValueError("the selected inverse cannot use a paged factor; raise memory_limit")
    if state.has_null_pivots:
        raise _errors.SingularMatrixError(
            "Factor is exactly singular: it has no inverse", int(state.null_variables()[0])
        )
    if (lack := state.stats["factor_bytes"] - state.solver.free_bytes()) > 0:
        raise MemoryError(
            f"the selected inverse needs as much memory again as the factor, which is {lack} bytes "
            f"({_errors.size_text(lack)}) more than is left; raise memory_limit"
        )
    inverse = state.solver.selected_inverse(state.outline().pattern, context)
    scale = state.solver.scale(ROWS)
    return inverse, scale[state.solver.places(ROWS)] if len(scale) else np.ones(state.n)


def diagonal(state: State, context: Context) -> Array:
    inverse, scale = _scaled_inverse(state, context)
    result: Array = (inverse.diagonal() * scale * scale).astype(state.dtype)
    return result


def selected(state: State, context: Context) -> Sparse:
    inverse, scale = _scaled_inverse(state, context)
    values, (i, j) = inverse.coordinates()
    wanted = (i != j) | (state.outline().diagonal() != 0)[i]
    values = (values * scale[i] * scale[j]).astype(state.dtype)
    return scipy.sparse.csc_array((values[wanted], (i[wanted], j[wanted])), (state.n, state.n))


def condition(state: State, context: Context) -> float:
    if state.has_null_pivots:
        return float("inf")
    if state.n == 0:
        return 1.0

    def solve(trans: str, b: Array) -> Array:
        return state.apply(
            trans, np.asarray(b, state.dtype).reshape(state.n, -1), context, refine=True
        )[0]

    def estimate(signs: Array) -> float:
        # Signs on the columns change the start, not the norm. With t=1 SciPy draws nothing from
        # the caller's random numbers.
        inverse = Operator(
            state.dtype,
            state.n,
            lambda b: solve("N", signs * b.reshape(state.n, -1)),
            lambda b: signs * solve("H", b),
        )
        return float(onenormest(inverse, t=1))

    generator = np.random.default_rng(0)
    starts = [
        np.ones((state.n, 1)),
        *(generator.choice([-1.0, 1.0], (state.n, 1)) for _ in range(ESTIMATES - 1)),
    ]
    ones = np.ones(state.n)
    return state.matrix().norm(ones, ones) * max(map(estimate, starts))
