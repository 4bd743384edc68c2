"""Fuzzes the reader of saved factors: `python -m tests.factor.fuzz_saved SECONDS [SEED]`.

It reads and writes the container from docs/file-format.md alone, so it also tests that page. Each
case changes some arrays and repairs the checksums. Loading must raise ValueError, or give a factor
that can be used in every way without a crash. Run it on a sanitized build.
"""

import collections
import contextlib
import itertools
import pickle
import struct
import sys
import time
import warnings

import numpy as np
import scipy.sparse as sp

import supernodal
from bench.problems import generate
from supernodal._factor import _unpickle
from supernodal._testing import tuning

MASK = 2**64 - 1


def checksum(data, seed):
    def mix(state, word):
        product = (state ^ word) * 0x9E3779B97F4A7C15 & MASK
        return (product << 29 | product >> 35) & MASK

    lanes = [1, 2, 3, 4]
    for words in struct.iter_unpack("<4Q", data + bytes(-len(data) % 32)):
        lanes = list(map(mix, lanes, words))
    result = mix(seed, len(data))
    for lane in lanes:
        result = mix(result, lane)
    return result


def split(data, sides):
    arrays, position = [], 32

    def read(count):
        nonlocal position
        for _ in range(count):
            (length,) = struct.unpack_from("<q", data, position)
            arrays.append(data[position + 8 : position + 8 + length])
            position += length + 16

    read(11 + 9 * sides)
    if not arrays[11]:  # no panels, but steps and their cores
        read(5)
        read(19 * (len(arrays[-1]) // 16))
    return arrays, data[position:].rstrip(b"\0")


def join(arrays, panels):
    body = (
        b"".join(
            struct.pack("<q", len(a)) + a + struct.pack("<Q", checksum(a, k + 1))
            for k, a in enumerate(arrays)
        )
        + panels
    )
    body += bytes(-(32 + len(body)) % 4096)
    header = b"\x89SNODAL\n" + struct.pack("<Qq", 2, 32 + len(body))
    return header + struct.pack("<Q", checksum(header, 0)) + body


def mutate(array, rng):
    words = np.frombuffer(array[: len(array) // 4 * 4], "<i4").copy()
    choice = rng.integers(6)
    if choice == 0 or len(words) == 0:
        return (array + bytes(8))[: max(0, len(array) + rng.choice([-8, -4, 4, 8, -len(array)]))]
    i, j = rng.integers(len(words), size=2)
    if choice == 1:
        words[[i, j]] = words[[j, i]]
    else:
        words[i] = [
            words[j],
            words[i] ^ 1,
            rng.integers(-2, 40),
            rng.choice([-(2**31), 2**31 - 1, 2**20]),
        ][choice - 2]
    return words.tobytes() + array[4 * len(words) :]


def originals():
    factors = []
    for column_flops in 0, 1e9, 4:
        sizes = {"panel_width": 3, "least_task_work": 1.0, "small_factor": 0, "least_core": 4}
        with tuning(**sizes, column_flops=column_flops):
            factors += [
                supernodal.cholesky(generate("poisson2d:5"), ordering=np.arange(25)[::-1]),
                supernodal.cholesky(generate("poisson2d:5"), precision="single"),
                supernodal.ldl(generate("saddle3d:2").astype(complex)),
                supernodal.cholesky(generate("poisson2d:5") + 1e-17 * sp.eye_array(25, k=3)),
                supernodal.lu(generate("convection2d:5").tocsr()[::-1]),
                supernodal.lu(generate("supply:40")),
            ]
    for F in factors:
        data = F.__reduce__()[1][0]
        parts = split(data, 2 if F.kind == "lu" else 1)
        assert join(*parts) == data
        yield parts


def exercise(F):
    n = F.shape[0]
    uses = [
        lambda: F(np.ones(n)),
        lambda: F(np.ones((n, 3)), "H"),
        lambda: (F.L, F.nnz, F.rank),
        lambda: F.U,
        F.slogdet,
        F.inertia,
        F.selected_inverse,
        F.null_space,
        lambda: F.sqrt @ np.ones(n),
        lambda: F.update(np.eye(n, 1)),
        lambda: pickle.dumps(F),
        lambda: F.refactor(np.eye(n)),
    ]
    for use in uses:
        with contextlib.suppress(ValueError, RuntimeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            use()


def fuzz(seed, cases=None, seconds=np.inf):
    rng = np.random.default_rng(seed)
    outcomes = collections.Counter()
    deadline = time.monotonic() + seconds
    for arrays, panels in itertools.islice(itertools.cycle(originals()), cases):
        if time.monotonic() > deadline:
            break
        changed = list(arrays)
        for k in rng.integers(len(arrays), size=rng.choice([1, 1, 2, 3])):
            changed[k] = mutate(changed[k], rng)
        try:
            F = _unpickle(join(changed, panels), 2)
        except ValueError as error:
            outcomes[
                "checksum"
                if "array fails its checksum" in str(error) and changed[1] == arrays[1]
                else "refused"
            ] += 1
        else:
            outcomes["loaded"] += 1
            exercise(F)
    return outcomes


if __name__ == "__main__":
    print(dict(fuzz(int(sys.argv[2]) if len(sys.argv) > 2 else 1, seconds=float(sys.argv[1]))))
