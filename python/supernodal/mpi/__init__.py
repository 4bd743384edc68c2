"""One factorization on many processes, through MPI. Every call is collective.

>>> import supernodal.mpi
>>> F = supernodal.mpi.factorized(my_entries)   # the matrix is the sum of all the ranks'
>>> x = F.solve(b)
"""

from typing import Unpack

try:
    from mpi4py.MPI import Intracomm
except (ImportError, RuntimeError) as error:  # the second, if mpi4py finds no MPI
    raise ImportError(
        f"supernodal.mpi needs mpi4py and an MPI: pip install 'supernodal[mpi]' ({error})"
    ) from error

from .._options import Keywords, SymmetricKeywords
from .._types import MatrixLike
from ._factor import Factor

__all__ = ["Factor", "cholesky", "factorized", "ldl", "lu"]


def factorized(
    A: MatrixLike | None, comm: Intracomm | None = None, **options: Unpack[Keywords]
) -> Factor:
    """Factor the sum of the ranks' matrices, by Cholesky, LDL or LU as suits it.

    Parameters
    ----------
    A : matrix or None
        This rank's entries, in a matrix of the whole shape; None if it has none. So the matrix may
        come whole from one rank, by rows, or by subdomains.
    comm : mpi4py.MPI.Intracomm, optional
        By default, all the ranks.
    **options
        Those of `supernodal.factorized`, but for ``precision="single"`` and ``singular="allow"``.
        `memory_limit`, `directory`, `threads` and `progress` are each rank's own. By default, the
        ranks on a machine share its memory and its cores.

    Returns
    -------
    Factor

    Raises
    ------
    SingularMatrixError, MemoryError, OSError, ValueError
        As on one machine, or if the ranks disagree on the shape or the options. Every rank raises
        the same, and they may then go on.
    """
    return Factor(A, comm, "auto", options)


def cholesky(
    A: MatrixLike | None, comm: Intracomm | None = None, **options: Unpack[SymmetricKeywords]
) -> Factor:
    """Cholesky of a Hermitian positive definite sum. See `factorized`."""
    return Factor(A, comm, "cholesky", options)


def ldl(
    A: MatrixLike | None, comm: Intracomm | None = None, **options: Unpack[SymmetricKeywords]
) -> Factor:
    """LDL of a Hermitian or complex symmetric sum. See `factorized`."""
    return Factor(A, comm, "ldl", options)


def lu(A: MatrixLike | None, comm: Intracomm | None = None, **options: Unpack[Keywords]) -> Factor:
    """LU of any square sum. See `factorized`."""
    return Factor(A, comm, "lu", options)
