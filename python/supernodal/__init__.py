"""A fast sparse direct solver for SciPy.

>>> from supernodal import factorized   # was: from scipy.sparse.linalg import factorized
"""

from ._analysis import Analysis, analyze
from ._compat.patch import install, patch_scipy, uninstall
from ._compat.signatures import spilu, splu, spsolve
from ._errors import AccuracyWarning, NotPositiveDefiniteError, SingularMatrixError
from ._factor import Factor
from ._functions import cholesky, factorized, ldl, load, lu, set_cache, slogdet
from ._incomplete import IncompleteFactor, ichol
from ._inputs.elements import Elements
from ._inputs.rows import Rows
from ._runtime.blas import show_config
from ._schur import Schur, schur
from ._version import __version__ as __version__

__all__ = [
    "AccuracyWarning",
    "Analysis",
    "Elements",
    "Factor",
    "IncompleteFactor",
    "NotPositiveDefiniteError",
    "Rows",
    "Schur",
    "SingularMatrixError",
    "analyze",
    "cholesky",
    "factorized",
    "ichol",
    "install",
    "ldl",
    "load",
    "lu",
    "patch_scipy",
    "schur",
    "set_cache",
    "show_config",
    "slogdet",
    "spilu",
    "splu",
    "spsolve",
    "uninstall",
]
