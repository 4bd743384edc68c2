"""What several families of problems are built from."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# Any format will do, and SciPy's common base class declares no arithmetic.
Sparse: TypeAlias = Any

SEED = 0


def shuffled(A: Sparse, rng: np.random.Generator) -> Sparse:
    """Rows and columns permuted alike, so that the numbering gives no structure away."""
    order = rng.permutation(A.shape[0])
    return sp.csr_array(A)[order][:, order]


def block_diagonal(blocks: NDArray[np.float64]) -> Sparse:
    """From a stack of dense blocks of one shape."""
    count, rows, columns = blocks.shape
    arrays = blocks, np.arange(count), np.arange(count + 1)
    return sp.bsr_array(arrays, shape=(count * rows, count * columns)).tocsr()


def saddle_point(H: Sparse, J: Sparse) -> Sparse:
    return sp.block_array([[H, J.T], [J, None]])


def symmetrized(A: Sparse) -> Sparse:
    """For assembled matrices, which are symmetric only to rounding."""
    return (A + A.T) / 2
