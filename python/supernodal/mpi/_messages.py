"""Messages from one rank to another, and waiting for them without holding a core."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from .._types import Array

DATA, NOTICE = range(2)  # tags
# MPI counts in 32 bits, so a longer message goes in pieces. One may have to be received only
# to be thrown away, perhaps when memory is short.
PIECE_BYTES = 2**26
# An answer from a rank that is ready comes within this time, and a sleep takes about as long.
SPIN_SECONDS = 100e-6
# After that a rank sleeps for this share of what it has waited, up to the longest nap.
NAP_SHARE = 1 / 16
LONGEST_NAP = 1e-3

Found = TypeVar("Found")


class PeerFailedError(Exception):
    """Another rank has failed. It never reaches the caller, who gets that rank's error."""


def wait_for(look: Callable[[], Found]) -> Found:
    """Until the result is true. MPI's own waits spin, which starves ranks on the same core."""
    started = time.perf_counter()
    while not (found := look()):
        if (waited := time.perf_counter() - started) > SPIN_SECONDS:
            time.sleep(min(NAP_SHARE * waited, LONGEST_NAP))
    return found


def pieces(array: Array, size: int) -> list[Array]:
    """The bytes of a contiguous array."""
    data = array.reshape(-1).view(np.uint8)
    return [data[first : first + size] for first in range(0, len(data), size)]


class Messages:
    """The far side of distributed/channel.hpp, which says what it must do."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self.rank, self.ranks = comm, comm.rank, comm.size
        self.bytes_sent = 0
        # By peer. They tell what is still on its way when a call fails.
        self.sent, self._received = np.zeros((2, self.ranks), np.int64)
        self._requests: list[MPI.Request] = []
        # For each: its message's number, the peer if it is a receive, and its memory.
        self._details: list[tuple[int, int | None, Array]] = []
        self._pieces_left: dict[int, int] = {}
        self._interrupt: BaseException | None = None

    def post(self, number: int, sends: bool, peer: int, array: Array, tag: int = DATA) -> None:
        for piece in pieces(array, PIECE_BYTES):
            start = self._comm.Isend if sends else self._comm.Irecv
            self._requests.append(start([piece, MPI.BYTE], peer, tag))
            self._details.append((number, None if sends else peer, piece))
            self._pieces_left[number] = self._pieces_left.get(number, 0) + 1
            (self.sent if sends else self._received)[peer] += 1
            self.bytes_sent += sends * len(piece)

    def completed(self, waits: bool) -> list[int]:
        """The numbers of the messages that have ended since the last call."""
        numbers: list[int] = []

        def look() -> bool:
            has_moved = self._take_ended(numbers)
            if not has_moved:
                self.heed_notices()
            return has_moved

        if not waits:
            look()
        while waits and not numbers:
            wait_for(look)
        return numbers

    def flush(self) -> None:
        while self._requests:
            self.completed(waits=True)

    def outwait(self, look: Callable[[], object]) -> None:
        """For what cannot be left half done. A signal's first exception is kept for later."""
        while True:
            try:
                wait_for(look)
                return
            except BaseException as error:
                if self._interrupt is not None or isinstance(error, MPI.Exception):
                    raise
                self._interrupt = error

    def take_interrupt(self) -> BaseException | None:
        interrupt, self._interrupt = self._interrupt, None
        return interrupt

    def heed_notices(self) -> None:
        if self._comm.Iprobe(tag=NOTICE):
            raise PeerFailedError

    def give_notice(self) -> None:
        """Tells the others that this rank has failed, so that none waits for it."""
        for peer in range(self.ranks):
            if peer != self.rank:
                self.post(0, True, peer, np.zeros(1, np.uint8), NOTICE)

    def drain(self) -> None:
        """After a failure, on all ranks: ends every message, so that the next call starts clean."""
        for request, (_, peer, _) in zip(self._requests, self._details, strict=True):
            if peer is not None:
                request.Cancel()
        status = MPI.Status()
        for request, (_, peer, _) in zip(self._requests, self._details, strict=True):
            if peer is not None:
                self.outwait(lambda: request.Test(status))  # noqa: B023
                self._received[peer] -= status.Is_cancelled()
        expected = np.empty_like(self.sent)
        self.outwait(self._comm.Ialltoall(self.sent, expected).Test)
        for peer in range(self.ranks):
            while self._received[peer] < expected[peer]:
                self.outwait(lambda: self._comm.Iprobe(peer, status=status))  # noqa: B023
                waste = np.empty(status.Get_count(), np.uint8)
                self.outwait(self._comm.Irecv([waste, MPI.BYTE], peer, status.Get_tag()).Test)
                self._received[peer] += 1
        self.outwait(lambda: MPI.Request.Testall(self._requests))
        self._requests, self._details, self._pieces_left = [], [], {}

    def _take_ended(self, numbers: list[int]) -> bool:
        ended = MPI.Request.Testsome(self._requests) or ()
        for k in sorted(ended, reverse=True):
            del self._requests[k]
            number = self._details.pop(k)[0]
            self._pieces_left[number] -= 1
            if self._pieces_left[number] == 0:
                del self._pieces_left[number]
                numbers.append(number)
        return bool(ended)
