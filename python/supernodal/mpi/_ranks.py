"""What the ranks do together, in such a way that a failure on one is a failure on all.

A collective operation cannot be withdrawn. So each comes after a vote, and a rank that has failed
goes straight to the next vote, having sent a notice to any that wait for its messages.
"""

import contextlib
import pickle
import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .._errors import GrowthError
from .._runtime import system
from .._types import Array
from ._messages import Messages, PeerFailedError, pieces, wait_for

# MPI keeps a copy of what it reduces. This much costs little memory, and hides the latency.
MERGED_BYTES = 2**20

Value = TypeVar("Value")

_KEY = MPI.Comm.Create_keyval()


class _OutvotedError(PeerFailedError):
    pass


def _free(comm: MPI.Intracomm) -> None:
    if not MPI.Is_finalized():
        comm.Free()


def _portable(error: BaseException) -> bytes:
    try:
        pickle.loads(data := pickle.dumps(error))
    except Exception:
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return data


class Ranks:
    """On a copy of the caller's communicator, so that no message of ours meets one of theirs."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, request = comm.Idup()
        wait_for(request.Test)
        weakref.finalize(self, _free, self._comm).atexit = False
        self.rank, self.size = comm.rank, comm.size
        self.messages = Messages(self._comm)
        self.factors_made = 0

    @staticmethod
    def of(comm: object) -> "Ranks":
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise TypeError(f"comm must be None or an intracommunicator of mpi4py's, not {comm!r}")
        ranks = comm.Get_attr(_KEY)
        if not isinstance(ranks, Ranks):
            comm.Set_attr(_KEY, ranks := Ranks(comm))
        return ranks

    @contextlib.contextmanager
    def together(self, is_nested: bool = False) -> Iterator[None]:
        """What any rank raises within, all do. A nested block does not catch what came before."""
        if is_nested:
            self._check()
        try:
            yield
            self._check()
        except BaseException as error:
            if not isinstance(error, PeerFailedError):
                self.messages.give_notice()
            if not isinstance(error, _OutvotedError):
                self._vote(True)
            self.messages.drain()
            agreed = self._agreed(self.messages.take_interrupt() or error)
            try:
                if agreed is error:
                    raise
                error.__traceback__ = None  # which from Python 3.12 leads back to the error
                raise agreed from None
            finally:
                del agreed  # or a cycle would keep the callers' frames, and their factors

    def merge(self, array: Array) -> Array:
        """In place, the bitwise or of the ranks' arrays: exact, if the others leave a place 0."""
        self._check()
        return self._merge(array)

    def share(self, value: Value) -> list[Value]:
        """Each rank's."""
        data = pickle.dumps(value)
        self._check()
        return [pickle.loads(each) for each in self._gather(data)]

    def agree(self, settings: Mapping[str, Any]) -> list[Any]:
        """Raises unless all ranks have the same. Returns what each has as "own"."""
        shared = self.share(settings)
        for name, first in shared[0].items():
            for rank, other in enumerate(shared):
                if name != "own" and other.get(name) != first:
                    raise ValueError(
                        f"the ranks disagree on {name}: rank 0 has {first!r}, "
                        f"and rank {rank} has {other.get(name)!r}"
                    )
        return [each.get("own") for each in shared]

    def rows(self, n: int, rank: int | None = None) -> slice:
        """The rows of a matrix that a rank looks after."""
        rank = self.rank if rank is None else rank
        return slice(n * rank // self.size, n * (rank + 1) // self.size)

    @cached_property
    def neighbours(self) -> tuple[int, int]:
        """How many ranks, this one included, share its machine; and its cores. Collective."""
        host, cores = MPI.Get_processor_name(), system.allowed_processors()
        near = [theirs for name, theirs in self.share((host, cores)) if name == host]
        return len(near), sum(not cores.isdisjoint(theirs) for theirs in near)

    def _vote(self, has_failed: bool) -> bool:
        return bool(self._merge(np.array([has_failed], np.uint32))[0])

    def _check(self) -> None:
        if (interrupt := self.messages.take_interrupt()) is not None:
            raise interrupt
        if self._vote(False):
            raise _OutvotedError

    def _merge(self, array: Array) -> Array:
        for piece in pieces(array, MERGED_BYTES) if self.size > 1 else ():
            words = piece.view(np.uint32) if len(piece) % 4 == 0 else piece
            self.messages.outwait(self._comm.Iallreduce(MPI.IN_PLACE, words, MPI.BOR).Test)
        return array

    def _gather(self, data: bytes) -> list[bytes]:
        lengths = np.zeros(self.size + 1, np.int64)
        lengths[self.rank + 1] = len(data)
        start = np.cumsum(self._merge(lengths))
        joined = np.zeros(start[-1], np.uint8)
        joined[start[self.rank] : start[self.rank + 1]] = np.frombuffer(data, np.uint8)
        self._merge(joined)
        return [joined[start[k] : start[k + 1]].tobytes() for k in range(self.size)]

    def _agreed(self, own: BaseException) -> BaseException:
        """That of the first rank. After too much growth, other findings mean nothing."""
        shared = self._gather(b"" if isinstance(own, PeerFailedError) else _portable(own))
        errors = {rank: pickle.loads(data) for rank, data in enumerate(shared) if data}
        rank = min(errors, key=lambda k: (not isinstance(errors[k], GrowthError), k))
        error: BaseException = errors[rank]
        return own if rank == self.rank and type(own) is type(error) else error
