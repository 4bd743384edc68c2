"""Structured matrices. Each family is a function from a random generator to a `Case`."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from tests.support import DTYPES, block_diag

# A dense reference of this order takes some tens of milliseconds.
LARGEST_DENSE = 400
# Long enough for a dense row's rounding to show, and for growth to overflow.
LARGE_ORDERS = (1000, 12000)
# Where a pivot in a dense row fills the whole factor, which should fail a check and not stall it.
FILLING_ORDERS = (500, 1000)
# The share of the exponent range that each of the two gradings may span. Products of both, and
# their squares, then neither overflow nor underflow.
GRADED_SHARE = 1 / 8

FAMILIES = {}


@dataclass
class Case:
    """A matrix, and what is known of it by construction."""

    A: sp.sparray
    label: str
    # Of the rows and the columns: dividing by them undoes a grading.
    scales: tuple | None = None
    nullity: int | None = None
    # Of a normal matrix. They stand in for the dense reference.
    eigenvalues: np.ndarray | None = None
    has_equal_rows: bool = False
    is_triangular: bool = False
    # Elimination needs no pivoting and cancels nothing, so even tiny components can be right.
    is_m_matrix: bool = False
    # Positive definite but for the rounding of its assembly.
    is_assembled: bool = False

    def __str__(self):
        return f"{self.label}, n={self.A.shape[0]}, {self.A.dtype}, {self.A.format}"


def family(function):
    FAMILIES[function.__name__] = function
    return function


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def normal(rng, shape, dtype):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else values


def _draw(rng, least=2, most=LARGEST_DENSE):
    """The order and dtype. Small orders have the corner cases, and large ones the growth."""
    n = pick(rng, log_uniform(rng, least, most + 1), rng.uniform(least, most + 1))
    return int(n), np.dtype(pick(rng, *DTYPES))


def _case(rng, matrix, dtype, label, **known):
    container = pick(rng, sp.csr_array, sp.csc_array)
    return Case(container(matrix).astype(dtype), label, **known)


def _band(n, values, first, periodic=False):
    """Constant diagonals, from offset `first` on."""
    rows = np.repeat(np.arange(n), len(values))
    columns = rows + np.tile(first + np.arange(len(values)), n)
    inside = periodic | ((columns >= 0) & (columns < n))
    entries = np.tile(values, n)[inside], (rows[inside], columns[inside] % n)
    return sp.csr_array(entries, shape=(n, n))


def _stencil(rng, dtype):
    """Any of the values may be the largest, so that the symbol has any winding number."""
    values = normal(rng, rng.integers(2, 8), dtype)
    if rng.random() < 0.5:
        values[rng.integers(len(values))] *= 3
    if rng.random() < 0.3:
        values = values.round(1)  # for ties, and stored zeros
    return values.astype(dtype), -int(rng.integers(len(values)))


def _edges(rng, n):
    """The two ends of each edge of a connected graph: a path, a grid, or a path with chords."""
    i = np.arange(n)
    width = max(2, int(np.sqrt(n)))
    none = np.zeros((2, 0), int)
    more = pick(rng, none, (i[:-width], i[width:]), rng.integers(n, size=(2, n // 2)))
    ends = np.hstack([(i[:-1], i[1:]), more])
    return np.unique(np.sort(ends[:, ends[0] != ends[1]], axis=0), axis=1)


def _stiffness(rng, n):
    """A graph's Laplacian plus a mass: symmetric positive definite."""
    i, j = _edges(rng, n)
    K = np.zeros((n, n))
    K[i, j] = K[j, i] = -pick(rng, 1.0, rng.uniform(0.5, 2, len(i)))
    return K + np.diag(log_uniform(rng, 1e-3, 1) - K.sum(axis=1))


def _general(rng, n, dtype, symmetry):
    """Random values on a graph, with a diagonal that keeps most of them well conditioned."""
    i, j = _edges(rng, n)
    M = np.zeros((n, n), np.promote_types(dtype, float))
    M[i, j] = normal(rng, len(i), dtype)
    M[j, i] = {"none": normal(rng, len(i), dtype), "symmetric": M[i, j]}.get(
        symmetry, M[i, j].conj()
    )
    weight = np.abs(M).sum(axis=1) + 0.1
    if symmetry != "definite":
        weight *= rng.choice([-1, 1], n) * pick(rng, 1, 0.3)
    return M + np.diag(weight)


def _with_stored_diagonal(M):
    rows, columns = np.nonzero((M != 0) | np.eye(len(M), dtype=bool))
    return sp.coo_array((M[rows, columns], (rows, columns)), shape=M.shape)


@family
def toeplitz(rng):
    n, dtype = _draw(rng)
    values, first = _stencil(rng, dtype)
    shape = pick(rng, "general", "heavy diagonal", "definite")
    if shape == "heavy diagonal":
        values[-first] = np.abs(values).sum() * rng.uniform(0.4, 1)
    elif shape == "definite":
        values, first = np.correlate(values, values, "full"), 1 - len(values)
        values = (values + values[::-1].conj()) / 2
        values[-first] *= 1 + log_uniform(rng, 1e-4, 1)
    return _case(rng, _band(n, values, first), dtype, f"{shape} band from {first}")


@family
def circulant(rng):
    n, dtype = _draw(rng)
    values, first = _stencil(rng, dtype)
    return _case(rng, _band(n, values, first, True), dtype, f"{len(values)} bands from {first}")


@family
def convection(rng):
    """Central differences on a torus, with a shift."""
    n, dtype = _draw(rng, least=9)
    rows = int(rng.integers(3, np.sqrt(n) + 1))
    diffusion = log_uniform(rng, 1e-2, 1)

    def along(m):
        wind = rng.uniform(-2, 2)
        return _band(m, np.array([-diffusion - wind, 2 * diffusion, wind - diffusion]), -1, True)

    M = sp.kronsum(along(rows), along(n // rows)).toarray()
    M = M + normal(rng, (), dtype) * np.eye(len(M))
    return _case(rng, M, dtype, f"torus {rows} x {n // rows}")


@family
def growth(rng):
    """The matrices on which partial pivoting in the given order grows exponentially."""
    n, dtype = _draw(rng, least=4, most=120)
    name = pick(rng, "Wilkinson", "Foster", "Wright")
    below = np.tril(np.ones((n, n)), -1)
    if name == "Wilkinson":
        M = pick(rng, 1, rng.uniform(0.1, 1)) * np.eye(n) - below
        M[:, -1] = 1
        if rng.random() < 0.5:
            M[:, -2] = rng.uniform(0.5, 1, n)
    elif name == "Foster":  # the trapezoidal rule on a Volterra equation with a boundary term
        step = rng.uniform(0.2, 2 / 3)
        M = (1 - step / 2) * np.eye(n) - step * below
        M[:, 0] = -step / 2
        M[0, 0] = 1
        M[:, -1] -= 1 / rng.uniform(2, 8)
    else:  # multiple shooting on a two-point boundary value problem
        h = rng.uniform(0.1, 0.5)
        step = np.exp(-h / 6) * np.array([[np.cosh(h), np.sinh(h)], [np.sinh(h), np.cosh(h)]])
        M = np.eye(n // 2 * 2) - np.kron(np.eye(n // 2, k=-1), step)
        M[:2, -2:] += np.eye(2)
    if dtype.kind == "c":
        M = M * np.exp(2j * np.pi * rng.random(len(M)))
    return _case(rng, pick(rng, M, M.T), dtype, name)


@family
def graded(rng):
    n, dtype = _draw(rng)
    symmetry = pick(rng, "none", "none", "definite", "hermitian", "symmetric")
    M = _general(rng, n, dtype, symmetry)
    span = rng.uniform(0.1, 1) * GRADED_SHARE * np.finfo(dtype).maxexp

    def grades():
        return 2 ** (span * pick(rng, np.linspace(-1, 1, n), rng.uniform(-1, 1, n)))

    sides = pick(rng, "rows", "columns", "both") if symmetry == "none" else "alike"
    rows = np.ones(n) if sides == "columns" else grades()
    columns = {"rows": np.ones(n), "alike": rows}.get(sides, grades())
    label = f"symmetry {symmetry}, {sides} by 2^{span:.0f}"
    return _case(rng, M * np.outer(rows, columns), dtype, label, scales=(rows, columns))


@family
def bordered(rng):
    n, dtype = _draw(rng, least=3)
    k = int(rng.integers(1, min(4, n // 2) + 1))
    inner = pick(rng, np.eye(n - k), _stiffness(rng, n - k), _general(rng, n - k, dtype, "none"))
    right = normal(rng, (n - k, k), dtype)
    right[:, 0] = pick(rng, 1, right[:, 0])
    bottom = pick(rng, right.conj().T, normal(rng, (k, n - k), dtype))
    M = np.block([[inner, right], [bottom, pick(rng, 0, 1) * np.eye(k)]])
    return _case(rng, pick(rng, M, M[::-1, ::-1]), dtype, f"border of {k}")


@family
def saddle(rng):
    n, dtype = _draw(rng)
    k = int(rng.integers(1, n // 2 + 1))
    H = _general(rng, n - k, dtype, "definite") * log_uniform(rng, 1e-2, 1e2)
    J = normal(rng, (k, n - k), dtype) * (rng.random((k, n - k)) < 2 / n)
    J[np.arange(k), rng.permutation(n - k)[:k]] = 2
    M = np.block([[H, J.conj().T], [J, np.zeros((k, k))]])
    if rng.random() < 0.5:
        return _case(rng, _with_stored_diagonal(M), dtype, f"{k} constraints, stored zeros")
    return _case(rng, M, dtype, f"{k} constraints")


@family
def redundant(rng):
    """A saddle point whose last constraint is a sum of the others, as in an enclosed flow."""
    n, dtype = _draw(rng, least=12)
    k = int(rng.integers(3, n // 3 + 1))
    symmetry = pick(rng, "definite", "none")
    J = np.round(8 * normal(rng, (k, n - k), dtype)) / 8 * (rng.random((k, n - k)) < 2 / n)
    J[np.arange(k), rng.permutation(n - k)[:k]] = 2
    J[-1] = pick(rng, -np.ones(k - 1), 2.0 ** -rng.integers(6, size=k - 1)) @ J[:-1]
    M = np.block([[_general(rng, n - k, dtype, symmetry), J.conj().T], [J, np.zeros((k, k))]])
    return _case(rng, M, dtype, f"{k} constraints, symmetry {symmetry}", nullity=1)


def _generator(rng, n, classes):
    """Rows sum to zero. Each closed class is irreducible; any other state leads into one."""
    transient = int(rng.integers(n - classes + 1) // 2) if classes > 1 else 0
    closed = n - transient
    drift = pick(rng, 1, log_uniform(rng, 1, 3), log_uniform(rng, 3, 100))
    Q = np.zeros((n, n))
    for states in np.array_split(np.arange(closed), classes):
        i, j = states[_edges(rng, len(states))]
        rates = pick(rng, np.ones((2, 1)), rng.uniform(0.5, 2, (2, len(i))))
        Q[i, j], Q[j, i] = rates[0] * drift, rates[1]
    for state in range(closed, n):
        Q[state, rng.integers(state, size=2)] = rng.uniform(0.5, 2, 2)
    if rng.random() < 0.3:
        Q = np.ceil(8 * Q)  # so that the sums are exact
    Q -= np.diag(Q.sum(axis=1))
    order = pick(rng, np.arange(n), np.arange(n)[::-1], rng.permutation(n))
    return Q[np.ix_(order, order)], f"drift {drift:.3g}"


@family
def markov(rng):
    n, dtype = _draw(rng)
    classes = min(n // 2, pick(rng, 1, 1, 2, 5))
    Q, label = _generator(rng, n, classes)
    side = pick(rng, "rows", "columns")
    label = f"{label}, {classes} closed, {side} sum to 0"
    return _case(rng, Q if side == "rows" else Q.T, dtype, label, nullity=classes)


@family
def stationary(rng):
    """A chain's balance equations, one of them replaced by the sum of the probabilities."""
    n, dtype = _draw(rng)
    Q, label = _generator(rng, n, 1)
    Q[:, pick(rng, 0, -1, rng.integers(n))] = 1
    return _case(rng, Q.T, dtype, label)


@family
def assembled(rng):
    """Symmetric but for the last bits of each entry, or for what is left of cancelled ones."""
    n, dtype = _draw(rng)
    K = _stiffness(rng, n)
    eps = np.finfo(dtype).eps
    M = K * (1 + eps * rng.integers(-1, 2, K.shape))
    label = pick(rng, "rounded entries", "cancelled entries")
    if label == "cancelled entries":
        i, j = rng.integers(n, size=(2, n))
        M[i, j] += eps * rng.uniform(-1, 1, n)
        M[j, i] += eps * rng.uniform(-1, 1, n) * rng.integers(2, size=n)
    return _case(rng, M, dtype, label, is_assembled=True)


@family
def one_way(rng):
    """A chain of symmetric blocks, each of which feeds the next, weakly, and gets nothing back."""
    n, dtype = _draw(rng)
    blocks = np.array_split(np.arange(n), min(n, pick(rng, 2, 2, 3, 6, n)))
    M = block_diag([_stiffness(rng, len(block)) for block in blocks]).toarray()
    weak = np.finfo(dtype).eps * log_uniform(rng, 1e-4, 1e3)
    for source, target in itertools.pairwise(blocks):
        M[rng.choice(target), rng.choice(source)] = -weak
    label = f"{len(blocks)} blocks coupled by {weak:.1e}"
    return _case(rng, pick(rng, M, M.T), dtype, label, is_m_matrix=True)


@family
def network(rng):
    """Edges with no mirror image, some of them to hubs, on a diagonal that may be weak or moved."""
    n, dtype = _draw(rng)
    count = int(n * rng.uniform(1.2, 5))
    targets = (n * rng.random(count) ** pick(rng, 1, 3)).astype(int)
    M = np.zeros((n, n), np.promote_types(dtype, float))
    M[targets, rng.integers(n, size=count)] = pick(rng, 1.0, normal(rng, count, dtype))
    share = pick(rng, 1.1, 0.5, 0.05)
    np.fill_diagonal(M, share * (np.abs(M).sum(axis=0) + 0.5) * rng.choice([-1, 1], n))
    M = M[pick(rng, np.arange(n), rng.permutation(n))]
    return _case(rng, pick(rng, M, M.T), dtype, f"{count} edges, diagonal {share}")


@family
def drifting(rng):
    """Diffusion with a slight wind, whose effect adds up along the path."""
    n, dtype = _draw(rng)
    wind = np.finfo(dtype).eps * log_uniform(rng, 3, 1e3)
    M = _band(n, np.array([-1 - wind, pick(rng, 2, 2.01), wind - 1]), -1)
    return _case(rng, M, dtype, f"wind {wind:.1e}", is_m_matrix=True)


@family
def complex_step(rng):
    """A real symmetric matrix with a tiny imaginary part: a derivative, or a weak loss."""
    n, _ = _draw(rng)
    dtype = np.dtype(pick(rng, np.complex64, np.complex128, np.complex128))
    K = pick(rng, _stiffness(rng, n), _general(rng, n, float, "symmetric"))
    shape = pick(rng, "proportional", "symmetric", "unsymmetric", "one entry", "loss")
    step = log_uniform(rng, 1e-30, 1e-14)
    direction = rng.standard_normal(K.shape) * (K != 0)
    if shape == "proportional":
        direction = K
    elif shape == "symmetric":
        direction = direction + direction.T
    elif shape == "one entry":
        direction = np.zeros_like(K)
        direction[tuple(rng.choice(np.argwhere(K)))] = 1
    elif shape == "loss":
        direction, step = np.eye(n), np.finfo(dtype).eps * log_uniform(rng, 1e-2, 1e3)
    return _case(rng, K + 1j * step * direction, dtype, f"{shape}, step {step:.1e}")


@family
def indefinite(rng):
    """Periodic, Hermitian or complex symmetric, and often with next to nothing on the diagonal."""
    n, dtype = _draw(rng, least=8)
    side = normal(rng, rng.integers(1, 4), dtype)
    middle = pick(rng, 0, 0.02, 0.2, 1) * rng.standard_normal()
    values = np.concatenate([pick(rng, side, side.conj())[::-1], [middle], side])
    return _case(rng, _band(n, values, -len(side), True), dtype, f"diagonal {middle:.2g}")


@family
def triangular(rng):
    n, dtype = _draw(rng)
    strength = pick(rng, 0.3, 1, 3)
    M = strength * np.tril(_general(rng, n, dtype, "none"), -1)
    M += np.diag(rng.uniform(1, 2, n) * rng.choice([-1, 1], n))
    weak = pick(rng, 0, log_uniform(rng, 1e-20, 1e-2))
    i, j = np.sort(rng.integers(n, size=(2, pick(rng, 1, n))), axis=0)
    M[i, j] += weak
    order = rng.permutation(n)
    shuffle = pick(rng, "not", "alike", "apart")
    if shuffle != "not":
        M = M[np.ix_(order, order if shuffle == "alike" else rng.permutation(n))]
    label = f"{strength} below, {weak:.1e} above, permuted {shuffle}"
    return _case(rng, pick(rng, M, M.T), dtype, label, is_triangular=weak == 0)


@family
def equal_rows(rng):
    n, dtype = _draw(rng, least=4)
    shape = pick(rng, "none", "definite", "hermitian", "constraint")
    if shape == "constraint":
        k = int(rng.integers(2, n // 2 + 1))
        J = np.eye(k, n - k) + rng.random((k, n - k)) * (rng.random((k, n - k)) < 0.1)
        M = np.block([[np.eye(n - k), J.T], [J, np.zeros((k, k))]])
        i, j = n - k + rng.permutation(k)[:2]
    else:
        M = _general(rng, n, dtype, shape)
        i, j = rng.permutation(n)[:2]
    M[j] = M[i]
    if shape != "none":
        M[:, j] = M[:, i]
    label = f"rows {i} and {j}, symmetry {shape}"
    return _case(rng, M, dtype, label, nullity=1, has_equal_rows=True)


@family
def large_circulant(rng):
    n, dtype = _draw(rng, *LARGE_ORDERS)
    values, first = _stencil(rng, dtype)
    M = _band(n, values, first, True)
    eigenvalues = np.fft.fft(M[:, [0]].toarray().ravel().astype(complex))
    return _case(rng, M, dtype, f"{len(values)} bands from {first}", eigenvalues=eigenvalues)


@family
def large_bordered(rng):
    """A periodic stencil under a constraint on the mean."""
    values, orders = pick(rng, ([0, 1, 0], LARGE_ORDERS), ([-1, 3, -1], FILLING_ORDERS))
    n, dtype = _draw(rng, *orders)
    inner = _band(n, np.array(values, float), -1, True)
    inner.eliminate_zeros()
    eigenvalues = np.fft.fft(inner[:, [0]].toarray().ravel())
    # The border couples to the constant mode alone, whose eigenvalue is 1.
    eigenvalues = np.append(eigenvalues[1:], np.roots([1, -1, -n]))
    M = sp.block_array([[inner, np.ones((n, 1))], [np.ones((1, n)), None]])
    return _case(rng, M, dtype, f"stencil {values}", eigenvalues=eigenvalues)
