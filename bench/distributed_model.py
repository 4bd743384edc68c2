"""Counts what each rank does in a distributed factorization, and simulates its time.

It takes only the mapping from the solver, and assumes that no pivot is delayed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from supernodal import _core
from supernodal._engine.structures import StructureCache
from supernodal._inputs.matrices import MatrixReader
from supernodal._options import Options
from supernodal._runtime.running import UNCOUNTED, counted
from supernodal._types import Kind

# The simulated machine. A rank is one core. One process reaches the first rate on a large problem.
SUBTREE_FLOPS_PER_SECOND = 35e9
KERNEL_FLOPS_PER_SECOND = 40e9
# A product of depth d takes as long as one of depth d + this would at that rate. Measured: blocks
# of 48 columns have 0.85 of the speed of those of 192.
LOST_DEPTH = 12
MEMORY_BYTES_PER_SECOND = 10e9  # for each rank
NETWORK_BYTES_PER_SECOND = 10e9  # out of each rank
LATENCY_SECONDS = 10e-6  # of which Python's share is the larger

COUNT_BYTES = 4
HEADER_BYTES = 8


@dataclass
class Counts:
    flops: NDArray[np.float64]
    bytes: NDArray[np.int64]  # sent
    messages: NDArray[np.int64]
    seconds: NDArray[np.float64]  # when each rank is done


class Model:
    def __init__(self, A: sp.csc_array, kind: Kind, ordering: str = "auto") -> None:
        options, context = Options(ordering=ordering), counted(UNCOUNTED)
        source = MatrixReader(A, options, context).read()
        self._structure = StructureCache().add(source, kind, options, context)
        self._kind, self._scalar = kind, A.dtype.itemsize
        self._sides = 2 if kind == "lu" else 1
        self._real_flops = self._sides * (4 if A.dtype.kind == "c" else 1)

    def run(self, ranks: int) -> Counts:
        subtrees, fronts = _core.map_to_ranks(self._structure, ranks, counted(UNCOUNTED))
        flops = subtrees * self._real_flops
        self._counts = Counts(
            flops, *np.zeros((2, ranks), np.int64), flops / SUBTREE_FLOPS_PER_SECOND
        )
        self._line_free = np.zeros(ranks)  # when each rank's last message has left
        for front in fronts:
            if front.links > 0:
                self._assemble(front, [fronts[child] for child in front.children])
                self._eliminate(front)
        return self._counts

    def _send(self, rank: int, sizes: list[int], ready: float) -> float:
        """Returns when all have arrived."""
        self._counts.bytes[rank] += sum(sizes)
        self._counts.messages[rank] += len(sizes)
        start = max(ready, self._line_free[rank])
        self._line_free[rank] = start + sum(sizes) / NETWORK_BYTES_PER_SECOND
        return float(self._line_free[rank]) + len(sizes) * LATENCY_SECONDS

    def _spend(self, rank: int, seconds: float, ready: float) -> None:
        self._counts.seconds[rank] = max(self._counts.seconds[rank], ready) + seconds

    def _multiply(self, rank: int, flops: float, depth: float, ready: float = 0) -> None:
        flops *= self._real_flops
        self._counts.flops[rank] += flops
        self._spend(rank, flops * (1 + LOST_DEPTH / depth) / KERNEL_FLOPS_PER_SECOND, ready)

    def _move(self, rank: int, entries: int, ready: float = 0) -> None:
        """Each is read and written once."""
        self._spend(rank, 2 * entries * self._sides * self._scalar / MEMORY_BYTES_PER_SECOND, ready)

    def _assemble(self, front: _core.MappedFront, children: list[_core.MappedFront]) -> None:
        clock = self._counts.seconds
        for rank in {child.owners[max(child.links, 1) - 1] for child in children}:
            if rank != front.owners[0]:
                self._send(rank, [COUNT_BYTES], clock[rank])
        parcels: dict[tuple[int, int], int] = {}  # entries, by block and sender
        for child in children:
            own = child.cuts[child.links]
            target = np.searchsorted(
                front.cuts, np.searchsorted(front.list, child.list[own:]), "right"
            )
            source = np.searchsorted(child.cuts, np.arange(own, len(child.list)), "right")
            first = np.flatnonzero(np.diff(target, prepend=0) | np.diff(source, prepend=0))
            sizes = np.diff(first, append=len(target)) * (len(target) - first)
            for j, size in zip(first, sizes, strict=True):
                key = target[j] - 1, child.owners[source[j] - 1]
                parcels[key] = parcels.get(key, 0) + size
        arrivals = []
        for (block, sender), size in sorted(parcels.items()):
            owner, arrival = front.owners[block], 0.0
            if sender != owner:
                self._move(sender, size)
                arrival = self._send(sender, [size * self._sides * self._scalar], clock[sender])
            arrivals.append((owner, size, arrival))
        for owner, size, arrival in arrivals:
            self._move(owner, size, arrival)

    def _eliminate(self, front: _core.MappedFront) -> None:
        """A rank looks just one link ahead, which is less than the solver may."""
        owners = front.owners.tolist()
        widths = np.diff(front.cuts).astype(float)
        heights = (len(front.list) - front.cuts[:-1]).astype(float)

        def factor(k: int) -> float:
            width, height = widths[k], heights[k]
            self._multiply(owners[k], (height - width * 2 / 3) * width**2, width / 2)
            return float(self._counts.seconds[owners[k]])

        finished = factor(0)
        for k in range(front.links):
            audience = list(dict.fromkeys(owners[k:]))
            sizes = [HEADER_BYTES] + [int(heights[k] * widths[k]) * self._scalar] * self._sides
            sizes += [2 * int(widths[k]) * self._scalar] * (self._kind == "ldl")
            arrival = {audience[0]: finished}
            for place, rank in enumerate(audience[1:]):
                sender = audience[place // 2]
                arrival[rank] = self._send(sender, sizes, arrival[sender])
            for b in range(k + 1, len(owners)):
                flops = (2 * heights[b] - widths[b]) * widths[b] * widths[k]
                self._multiply(owners[b], flops, widths[k], arrival[owners[b]])
                if b == k + 1 < front.links:
                    finished = factor(b)
