"""The solvers in the race. Each loads its library only when it is used."""

from .base import Solver
from .cholmod import Cholmod
from .feral import Feral
from .lu import Klu, Umfpack
from .mumps import Mumps
from .pardiso import Pardiso
from .python import Rslab, SuperLU, Supernodal, TypedRslab

OURS = Supernodal.name
PEERS: dict[str, type[Solver]] = {
    peer.name: peer
    for peer in (SuperLU, Cholmod, Klu, Umfpack, Pardiso, Mumps, Rslab, TypedRslab, Feral)
}
SOLVERS: dict[str, type[Solver]] = {OURS: Supernodal, **PEERS}
