"""A nearly symmetric matrix is solved as it is given."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import tuning

from ..support import assert_close, block_diag, dense, eps, matrices, random, seeds, transformed

containers = st.sampled_from([sp.csr_array, sp.csc_array])
real_definite = matrices("cholesky", st.just(np.float64))


def by_refactor(A):
    F = supernodal.factorized(abs(A).real + abs(A).real.T + 1e3 * sp.eye_array(A.shape[0]))
    F.refactor(A)
    return F


makers = st.sampled_from(
    [
        supernodal.factorized,
        supernodal.cholesky,
        supernodal.ldl,
        by_refactor,
        lambda A: supernodal.factorized(A, refine=False),
        lambda A: supernodal.factorized(A, precision="single"),
        lambda A: pickle.loads(pickle.dumps(supernodal.cholesky(A))),
    ]
)


@given(real_definite, seeds, st.sampled_from([1e-100, 1e-30, 1e-15]), st.booleans(), st.data())
def test_complex_step(K, seed, step, symmetric, data):
    K = dense(K)
    direction = random(K.shape, seed=seed) * (K != 0)
    direction = direction + direction.T if symmetric else direction
    A = data.draw(containers)(K + 1j * step * direction / abs(direction).max())
    direction, Z = A.toarray().imag, np.linalg.inv(K)
    trans, b = data.draw(st.sampled_from("NTH")), random((len(K), 2))
    F = data.draw(makers)(A)
    expected = -Z @ transformed(1j * direction, trans).imag @ Z @ b
    assert_close(F.solve(b, trans).imag, expected, 1e-11)
    size = np.abs(Z * direction.T).sum()
    for sign, _ in (supernodal.slogdet(A), supernodal.cholesky(A).slogdet()):
        assert abs(sign.imag - np.trace(Z @ direction)) <= 1e-12 * size
    assert supernodal.schur(A, [0]).matrix.imag[0, 0] == pytest.approx(
        (Z @ direction @ Z)[0, 0] / Z[0, 0] ** 2, abs=1e-12 * step
    )


@given(st.integers(2, 9), st.sampled_from([1e-15, 1e-18, 1e-30]), containers, makers, st.booleans())
def test_chain_of_weak_one_way_couplings(n, weak, container, make, paged):
    A = container(np.eye(n) - weak * np.eye(n, k=-1))
    with tuning(always_page=paged):
        F = make(A)
        assert F.kind != "lu"
        assert F(np.eye(n)[0]) == pytest.approx(weak ** np.arange(n), rel=1e-12, abs=0)
        assert F.solve(np.eye(n)[0], "T") == pytest.approx(np.eye(n)[0], rel=1e-12, abs=0)
    assert supernodal.schur(A, [0, n - 1]).matrix[1, 0] == pytest.approx(
        -(weak ** (n - 1)), rel=1e-12, abs=0
    )


def test_remainder_outlives_updates():
    F = supernodal.cholesky(np.array([[1, 0, 0], [-1e-17, 1, 0], [0, 0, 1]]))
    for c in ([0, 1, 0], [1, 0, 1]):
        F.update(c)
    for G in (F, pickle.loads(pickle.dumps(F))):
        assert G([3, 0, 0]) == pytest.approx([2, 1e-17, -1], rel=1e-14, abs=0)


def test_remainder_that_decides_the_solution():
    """The symmetric part is so nearly singular that the correction would diverge."""
    small, weak = 2.0**-44, 2.0**-47
    core = np.array([[1, 1], [1, 1 + small]])
    A = block_diag([core] * 40).toarray()
    A[::2, ::2] += weak * np.kron([[0, 1], [-1, 0]], np.ones((20, 20)))
    b = random(80)
    F = supernodal.factorized(A)
    x = F(b)
    assert F.kind == "cholesky"
    assert np.abs(A @ x - b).max() < 8 * eps(float) * np.abs(x).max()


@pytest.mark.slow
def test_assembled_matrix_gets_cholesky():
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import linear_elasticity

    basis = skfem.Basis(skfem.MeshHex().refined(2), skfem.ElementVector(skfem.ElementHex1()))
    K = linear_elasticity().assemble(basis)
    A = K + 0.01 * sp.eye_array(K.shape[0])
    assert (A != A.T).nnz > A.nnz / 4
    assert supernodal.factorized(A).kind == "cholesky"
    complement = supernodal.schur(A, [0, 1, 2]).matrix
    assert np.array_equal(complement, complement.T)


@pytest.mark.parametrize("change", [1e-20j * np.eye(2), [[0, 0], [-1e-17, 0]]], ids=str)
def test_elements_that_are_nearly_hermitian_are_summed(change):
    count = 70_000  # enough to be fed straight to a Cholesky factor
    block = np.eye(2) + change
    E = supernodal.Elements(2 * count, np.arange(2 * count).reshape(-1, 2), [block] * count)
    x = supernodal.factorized(E)(np.tile([1.0, 0], count))
    for part in (np.real, np.imag):
        assert part(x[-2:]) == pytest.approx(part(np.linalg.solve(block, [1, 0])), abs=0)


def test_selected_inverse_tells_of_a_lost_imaginary_part():
    A = generate("poisson2d:4")
    with pytest.warns(supernodal.AccuracyWarning, match="imaginary"):
        supernodal.cholesky(A * (1 + 1e-20j)).inverse_diagonal()
    found = supernodal.factorized(A * (1 + 1e-20j)).inverse_diagonal()
    assert_close(found.imag, -1e-20 * np.linalg.inv(dense(A)).diagonal(), 1e-14)


@given(
    st.sampled_from(["cholesky", "ldl"]),
    st.data(),
    st.sampled_from(["lower", "upper"]),
    st.sampled_from([sp.csr_array, sp.csc_matrix, sp.coo_array, np.array]),
    st.sampled_from([0, 7, np.nan]),
)
def test_one_triangle(kind, data, triangle, container, other):
    A = data.draw(matrices(kind))
    n = A.shape[0]
    is_read = np.tri(n, dtype=bool) if triangle == "lower" else np.tri(n, dtype=bool).T
    half = np.where(is_read, A.toarray(), other).astype(A.dtype)
    b = random(n, A.dtype)
    make = getattr(supernodal, kind)
    expected = make(A)(b)
    for F in (
        make(container(half), triangle=triangle),
        supernodal.analyze(container(half), triangle=triangle).factorize(container(half)),
    ):
        assert_close(F(b), expected, 1e4 * eps(A.dtype))
        F = pickle.loads(pickle.dumps(F))
        F.refactor(container(2 * half))
        assert_close(2 * F(b), expected, 1e4 * eps(A.dtype))


def test_advice_on_one_triangle():
    A = generate("poisson2d:3")
    for half, name in ((sp.tril(A), "lower"), (sp.triu(A), "upper")):
        with pytest.raises(ValueError, match=f"triangle='{name}'") as caught:
            supernodal.cholesky(half)
        assert "lu()" not in str(caught.value)
    with pytest.raises(TypeError, match="only cholesky"):
        supernodal.factorized(A, triangle="lower")
    with pytest.raises(ValueError, match="'lower', 'upper'"):
        supernodal.ldl(A, triangle="L")
    with pytest.raises(ValueError, match="diagonal must be real"):
        supernodal.cholesky(A * (1 + 1j), triangle="lower")
    with pytest.raises(ValueError, match=r"A\[0, 1\] is NaN"):
        supernodal.cholesky([[1, np.nan], [0, 1]], triangle="upper")
    with pytest.raises(ValueError, match="Elements"):
        supernodal.cholesky(supernodal.Elements(1, [[0]], [[[1.0]]]), triangle="lower")


@given(real_definite, seeds, containers, st.sampled_from([1e-17, 1e-3]))
def test_entries_without_a_mirror_image(K, seed, container, size):
    """Assembly drops an entry that cancels exactly, and keeps a mirror image that nearly does."""
    A, rng = dense(K), np.random.default_rng(seed)
    root = np.sqrt(A.diagonal())
    is_lone = (A == 0) & (rng.random(A.shape) < 0.2)
    is_lone &= ~is_lone.T
    A = A + size * is_lone * np.minimum.outer(root, root) ** 2 / len(A)
    F, b = supernodal.factorized(container(A)), random(len(A), seed=seed)
    assert F.kind == ("lu" if size > 1e-10 and is_lone.any() else "cholesky")
    assert (F._slot.current.sparse().toarray() == A).all()
    assert_close(F(b), np.linalg.solve(A, b), 1e3 * eps(float))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_remainder_of_many_entries_is_kept_whole(threads):
    A = generate("poisson2d:60")
    A = sp.csc_array(A + 8 * eps(float) * sp.tril(A, -1))
    F = supernodal.factorized(A, threads=threads)
    for matrix in A, 2 * A.T:
        F.refactor(matrix)
        assert F.kind == "cholesky"
        assert (F._slot.current.sparse() != matrix).nnz == 0
