"""Our copy of A on disk, and rows and elements that are summed there."""

import os
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import supernodal
from bench.problems import generate
from supernodal._testing import file_fault, tuning

from ..support import (
    any_matrix,
    assert_close,
    backward_error,
    dense,
    doubles,
    eps,
    matrices,
    neumann,
    problem,
    random,
    rows_of,
    run_python,
    transformed,
    tunings,
)

windows = st.sampled_from([1, 200, 2**40])
KINDS = ["cholesky", "ldl", "lu"]


def on_disk(window=2000, **sizes):
    return tuning(**{**sizes, "column_flops": 0}, always_page_matrix=True, most_matrix_bytes=window)


def elements_of(A):
    """One for each stored entry."""
    A = sp.coo_array(A)
    blocks = np.zeros((A.nnz, 2, 2), A.dtype)
    blocks[:, 0, 1] = A.data
    return supernodal.Elements(A.shape[0], np.column_stack([A.row, A.col]), blocks)


FORMS = {"csc": sp.csc_array, "csr": sp.csr_array, "rows": rows_of, "elements": elements_of}
forms = st.sampled_from(list(FORMS)).map(FORMS.get)


def assert_on_disk(F, A):
    # The diagonal stays in memory, and LU may permute the rows to put all of A there.
    is_diagonal = not (sp.triu(A, 1).nnz or sp.tril(A, -1).nnz)
    assert F.stats["bytes_written"] > 0 or is_diagonal or (F.kind, A.nnz) == ("lu", A.shape[0])


@given(any_matrix, windows, tunings, st.booleans(), st.sampled_from("NTH"))
def test_a_paged_copy_gives_the_same_bits(A, window, sizes, pages_factor, trans):
    b = random((A.shape[0], 2), A.dtype)
    sizes = {**sizes, "column_flops": 0, "always_page": pages_factor}
    with tuning(**sizes):
        held = supernodal.factorized(A, method="multifrontal")
        expected = held.solve(b, trans)
    with on_disk(window, **sizes):
        F = supernodal.factorized(A, method="multifrontal")
        assert_on_disk(F, A)
        assert np.array_equal(F.solve(b, trans), expected)
        assert F.condest() == held.condest()
        first, second = (pickle.loads(pickle.dumps(each)) for each in (F, held))
        assert (first._slot.current.sparse() != second._slot.current.sparse()).nnz == 0
        assert np.array_equal(first.solve(b, trans), second.solve(b, trans))


@given(any_matrix, forms, windows, tunings, st.booleans(), st.sampled_from("NTH"))
def test_any_form(A, form, window, sizes, pages_factor, trans):
    b = random(A.shape[0], A.dtype)
    kind, (sign, log) = supernodal.factorized(A).kind, np.linalg.slogdet(dense(A))
    with on_disk(window, **sizes, always_page=pages_factor):
        F = supernodal.factorized(form(A))
        assert F.kind == kind
        assert_on_disk(F, A)
        for G in F, pickle.loads(pickle.dumps(F)):
            assert backward_error(transformed(A, trans), G.solve(b, trans), b) < 20 * eps(A.dtype)
        for found in F.slogdet(), supernodal.slogdet(form(A)):
            assert found == pytest.approx(
                (sign, log), rel=1e3 * eps(A.dtype), abs=1e3 * eps(A.dtype)
            )
        for other in form(2 * A), 2 * A:
            F.refactor(other)
            assert backward_error(2 * A, F(b), b) < 20 * eps(A.dtype)


@given(matrices("ldl", doubles), st.sampled_from(["lower", "upper"]), windows)
def test_a_triangle_of_rows_with_a_shift(A, triangle, window):
    n = A.shape[0]
    shift, b = 3 * abs(A).sum(axis=0).max(), random(n)
    ignored = (sp.triu if triangle == "lower" else sp.tril)(
        sp.coo_array(np.ones((n, n))), 1 if triangle == "lower" else -1
    )
    with on_disk(window):
        F = supernodal.cholesky(rows_of(A + ignored), triangle=triangle, shift=shift)
    assert backward_error(A + shift * sp.eye_array(n), F(b), b) < 1e-15
    assert F.nnz == supernodal.cholesky(A, shift=shift, ordering=F.perm).nnz


@pytest.mark.parametrize("form", FORMS.values())
@pytest.mark.parametrize("step", [1e-16, 1e-30j])
def test_a_weak_coupling_and_a_complex_step_are_kept(form, step):
    A = sp.block_diag([problem("cholesky")] * 2, format="csc")
    n = A.shape[0]
    A = A + step * sp.coo_array(([1.0], ([n - 1], [0])), (n, n))
    b = (np.arange(n) < n // 2).astype(float)
    expected = np.linalg.solve(dense(A), b)
    with on_disk():
        x = supernodal.factorized(form(A))(b)
        complement = supernodal.schur(form(A), [1, n - 2]).matrix
    assert np.allclose(x, expected, rtol=1e-9, atol=0)
    assert np.allclose(complement, supernodal.schur(A, [1, n - 2]).matrix, rtol=1e-9, atol=0)


@pytest.mark.parametrize("form", FORMS.values())
def test_other_uses(form):
    A = problem("cholesky")
    n, b = A.shape[0], random(A.shape[0])
    with on_disk():
        assert backward_error(A, supernodal.factorized(form(A), precision="single")(b), b) < 1e-15
        assert backward_error(A, supernodal.spsolve(form(A), b), b) < 1e-15
        assert supernodal.factorized(form(neumann(9)), singular="allow").rank == 80
        analysis = supernodal.analyze(form(A))
        assert analysis.disk_bytes > A.data.nbytes / 3
        F = analysis.factorize(form(A))
        assert_close(F.inverse_diagonal(), np.linalg.inv(dense(A)).diagonal(), 1e-13)
        F.update(np.ones(n))
        assert backward_error(dense(A) + 1, F(b), b) < 1e-14
        with pytest.raises(ValueError, match="outside the analysed pattern"):
            analysis.factorize(form(A + sp.coo_array(([1.0], ([n - 1], [0])), (n, n))))


@pytest.mark.parametrize("form", FORMS.values())
def test_bad_matrices(form):
    with on_disk():
        with pytest.raises(ValueError, match=r"A\[0, 1\] is NaN"):
            supernodal.factorized(form(np.array([[1, np.nan], [1, 1]])))
        with pytest.raises(ValueError, match="needs a symmetric"):
            supernodal.ldl(form(np.array([[1.0, 2], [1, 1]])))
        with pytest.raises(supernodal.NotPositiveDefiniteError):
            supernodal.cholesky(form(np.array([[1.0, 2], [2, 1]])))
        with pytest.raises(supernodal.SingularMatrixError):
            supernodal.factorized(form(np.array([[1.0, 0], [2, 0]])))
        assert supernodal.factorized(form(np.zeros((0, 0)))).shape == (0, 0)
        assert list(supernodal.spsolve(form(np.array([[np.inf, 1], [1, 4]])), [1, 4])) == [0, 1]


def test_a_later_element_may_be_complex():
    blocks = [[[2.0]]] * 15 + [[[2j]]]
    with on_disk():
        x = supernodal.spsolve(supernodal.Elements(16, np.arange(16)[:, None], blocks), np.ones(16))
    assert (x[0], x[-1]) == (0.5, -0.5j)


@pytest.mark.parametrize(
    ("later", "text"), [(np.ones((2, 2)), "entries"), (1j * np.eye(2), "dtype")]
)
def test_rows_that_change(later, text):
    answers = iter([np.eye(2), np.eye(2), later])
    with on_disk(), pytest.raises(ValueError, match=f"other {text} when asked for again"):
        supernodal.factorized(supernodal.Rows(2, lambda _: next(answers)))


@pytest.mark.parametrize("fault", ["failed", "disk-full", "flipped-bit"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_in_any_transfer_is_an_error_or_harmless(kind, fault):
    A = problem(kind)
    b, errors = random(A.shape[0]), 0
    with on_disk(2**40):
        expected = supernodal.spsolve(rows_of(A), b)
        for count in range(1000):
            with file_fault(fault, count) as came:
                try:
                    assert np.array_equal(supernodal.spsolve(rows_of(A), b), expected)
                except (OSError, ValueError) as error:
                    assert isinstance(error, OSError) or "checksum" in str(error)
                    errors += 1
            if not came():
                break
    assert 3 <= errors <= count < 999


@pytest.mark.slow
def test_a_copy_that_is_small_beside_the_limit_stays_in_memory():
    A = generate("poisson3d:40")
    analysis = supernodal.analyze(A, memory_limit="60MB")
    assert analysis.out_of_core
    assert not analysis._plan.pages_matrix


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("form", ["rows", "elements", "matrix"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_limit_under_the_size_of_the_matrix_holds(form, kind):
    size, grown, error = run_python(f"""
        import numpy as np, scipy.sparse as sp, supernodal
        from bench.measure import PeakMemory, backward_error
        count, width = 500, 64
        n = (count + 1) * width
        block = np.random.default_rng(0).standard_normal((2 * width, 2 * width)) * (1 + 0j)
        block = block if {kind!r} == "lu" else block + block.T
        block += 3 * width * np.diag(np.resize([1, 1 if {kind!r} == "cholesky" else -1], 2 * width))
        variables = width * np.arange(count)[:, None] + np.arange(2 * width)
        places = np.repeat(variables, 2 * width), np.tile(variables, 2 * width).reshape(-1)
        A = sp.csr_array((np.tile(block.reshape(-1), count), places))
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        source = {{
            "rows": supernodal.Rows(n, lambda r: A[r.start : r.stop]),
            "elements": supernodal.Elements(n, variables, lambda r: [block] * len(r)),
            "matrix": A,
        }}[{form!r}]
        b, size = np.ones(n, complex), A.data.nbytes + A.indices.nbytes
        peak = PeakMemory()
        F = supernodal.factorized(source, memory_limit=0.9 * size)
        x = F(b)
        assert F.kind == {kind!r}
        print(size, peak.growth(), backward_error(A, x, b))
    """).split()
    assert int(grown) < 0.9 * int(size)
    assert float(error) < 1e-14
