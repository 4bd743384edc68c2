"""A factor's life, and all that is done with it. Pickles name this package's `_unpickle`."""

from .factor import Factor as Factor
from .factor import _unpickle as _unpickle

_unpickle.__module__ = __name__
