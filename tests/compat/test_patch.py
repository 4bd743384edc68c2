"""`patch_scipy` and `install`.

A stand-in equals SciPy's function, so these tests tell the two apart by `is`, or by calling.
"""

import contextlib
import copy
import importlib.util
import inspect
import pickle
import sys
import textwrap
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg._dsolve import linsolve

import supernodal
from supernodal import install, patch_scipy, uninstall
from supernodal._compat import modules as _modules
from supernodal._compat import patch as _patch

from ..support import assert_close

NAMES = ["factorized", "splu", "spsolve"]
A = sp.csc_array([[4.0, 1.0], [1.0, 3.0]])
b = np.array([5.0, 4.0])
CLIENT = """
import supernodal
from scipy.sparse.linalg import splu, splu as alias
from supernodal import splu as chosen

kept = [splu]

def block():
    return supernodal.patch_scipy()

def install():
    supernodal.install()
"""


def is_ours(splu):
    return isinstance(splu(A), supernodal.Factor)


def is_restored(splu):
    return splu is linsolve.splu


@contextlib.contextmanager
def importer():
    names = []

    def load(source=CLIENT):
        names.append(f"patch_client_{len(names)}")
        module = sys.modules[names[-1]] = types.ModuleType(names[-1])
        exec(textwrap.dedent(source), vars(module))
        return module

    try:
        yield load
    finally:
        uninstall()
        for name in names:
            sys.modules.pop(name, None)


@pytest.fixture
def load():
    with importer() as load:
        yield load
    assert is_restored(spla.splu)


def test_reaches_modules_imported_before_and_meanwhile(load):
    before = load()
    with patch_scipy() as value:
        meanwhile = load()
        held = [spla.splu, before.splu, before.alias, meanwhile.splu, meanwhile.alias]
        assert all(map(is_ours, held))
        assert value is None
    for module in before, meanwhile:
        assert is_restored(module.splu) and is_restored(module.alias)
        assert module.chosen is supernodal.splu


def test_block_spares_its_caller_and_install_does_not(load):
    client = load()
    with client.block():
        assert is_restored(client.splu) and is_ours(spla.splu)
        assert isinstance(linsolve.factorized(A).__self__, spla.SuperLU)
        client.install()
        assert is_ours(client.splu)
        uninstall()
        assert is_restored(client.splu) and is_ours(spla.splu)


def test_name_imported_within_the_callers_block_is_ours_to_its_end(load):
    client = load()
    with client.block():
        exec("from scipy.sparse.linalg import splu as late", vars(client))
        with patch_scipy():
            assert is_ours(client.splu)
        assert is_ours(client.late) and is_restored(client.splu)
    assert is_restored(client.late)


def test_globals_outside_sys_modules_are_restored(load):
    dropped, executed = load(), {}
    exec(CLIENT + "install()", executed)
    del sys.modules[dropped.__name__]
    assert is_ours(executed["splu"]) and is_ours(dropped.splu)
    uninstall()
    assert is_restored(executed["splu"]) and is_restored(dropped.splu)


def test_name_rebound_within_a_block_is_left(load):
    client = load()
    with patch_scipy():
        client.splu = print
        del client.alias
    assert client.splu is print and not hasattr(client, "alias")


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["enter", "enter", "again", "leave", "install", "uninstall", "import"]),
            st.integers(0, 5),
        ),
        max_size=12,
    )
)
def test_any_sequence_of_changes(steps):
    with importer() as load:
        clients = [load(), load()]
        blocks, is_installed = [], False
        born_patched = set()  # these imported a stand-in, and have had no reason to lose it
        try:
            for step, pick in steps:
                client = clients[pick % len(clients)]
                if step == "enter" or (step == "again" and blocks):
                    new = (client.block(), client) if step == "enter" else blocks[-1]
                    new[0].__enter__()
                    blocks.append(new)
                elif step == "leave" and blocks:
                    blocks.pop(pick % len(blocks))[0].__exit__(None, None, None)
                elif step in ("install", "uninstall"):
                    is_installed = step == "install"
                    client.install() if is_installed else uninstall()
                elif step == "import":
                    clients.append(load())
                    born_patched.add(clients[-1])
                holds = is_installed or bool(blocks)
                if not holds:
                    born_patched.clear()
                assert is_restored(spla.splu) != holds
                for each in clients:
                    is_reached = is_installed or any(caller is not each for _, caller in blocks)
                    is_patched = is_reached or each in born_patched
                    assert is_restored(each.splu) == is_restored(each.alias) != is_patched
                    assert is_ours(each.splu) == is_patched
                    assert is_ours(each.kept[0]) == (holds and not is_restored(each.kept[0]))
                    assert each.chosen is supernodal.splu
        finally:
            for block, _ in blocks:
                block.__exit__(None, None, None)
    assert all(is_restored(each.splu) for each in [spla, *clients])


def test_decorator_stack_and_manual_entry():
    @patch_scipy()
    def nested(depth):
        """Its own words."""
        return (not depth or nested(depth - 1)) and is_ours(spla.splu)

    assert is_restored(spla.splu)
    assert nested(2) and nested(0) and nested.__doc__ == "Its own words."
    assert is_restored(spla.splu)
    with contextlib.ExitStack() as stack:
        stack.enter_context(patch_scipy())
        ended = patch_scipy()
        ended.__enter__()
        for _ in range(2):
            assert not ended.__exit__(KeyError, KeyError(), None)
        assert is_ours(spla.splu)
    assert is_restored(spla.splu)


def test_threads_share_the_patch(load):
    client = load()
    together = threading.Barrier(4)

    @patch_scipy()
    def solve():
        return is_ours(client.splu)

    def work(_):
        together.wait()
        return all(solve() for _ in range(10))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(4)))
        assert is_restored(client.splu)
        with patch_scipy():
            assert pool.submit(lambda: is_ours(client.splu)).result()


def test_interrupted_entry_is_undone():
    replace = _modules.replace

    def interrupted(namespace, by_id):
        names = replace(namespace, by_id)
        if namespace is vars(spla) and is_ours(spla.splu):
            raise KeyboardInterrupt
        return names

    with mock.patch.object(_modules, "replace", interrupted), pytest.raises(KeyboardInterrupt):
        patch_scipy().__enter__()
    assert is_restored(spla.splu)


def test_warns_only_if_dropped_unused(recwarn):
    later = patch_scipy()
    patch_scipy()(print)
    with later:
        pass
    del later
    assert not recwarn.list
    patch_scipy()
    warning = recwarn.pop(RuntimeWarning)
    assert "install()" in str(warning.message) and warning.filename == __file__
    assert is_restored(spla.splu)


def test_nothing_in_sys_modules_is_woken(load, tmp_path):
    woken = []

    class Proxy:
        def __getattribute__(self, name):
            woken.append(name)

        def __eq__(self, other):
            woken.append("==")

    class Deprecated(types.ModuleType):
        __getattribute__ = Proxy.__getattribute__
        __dict__ = property(woken.append)

    (tmp_path / "lazy.py").write_text("raise AssertionError('imported')")
    spec = importlib.util.spec_from_file_location("lazy", tmp_path / "lazy.py")
    spec.loader = importlib.util.LazyLoader(spec.loader)
    lazy = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(lazy)
    client = load()
    vars(client).update({"proxy": Proxy(), "array": np.ones(3), 7: linsolve.splu})
    odd = {
        "scipy.blocked": None,
        "scipy.proxy": Proxy(),
        "scipy.deprecated": Deprecated("deprecated"),
        "scipy.lazy": lazy,
        "a_class": Proxy,
        "uninitialized": types.ModuleType.__new__(types.ModuleType),
        7: client,
    }
    with mock.patch.dict(sys.modules, odd), patch_scipy():
        assert is_ours(client.splu)
    assert is_restored(client.splu) and is_restored(vars(client)[7])
    assert woken == []


@pytest.mark.parametrize("name", NAMES)
def test_stand_in_passes_for_both_functions(name):
    ours, theirs = getattr(supernodal, name), getattr(spla, name)
    with patch_scipy():
        stand_in = getattr(spla, name)
        others = [getattr(spla, other) for other in NAMES if other != name]
        assert pickle.loads(pickle.dumps(theirs)) is theirs
    assert (stand_in.__name__, stand_in.__doc__) == (name, ours.__doc__)
    assert stand_in.__module__.startswith("supernodal")
    assert inspect.signature(stand_in) == inspect.signature(ours)
    assert inspect.getfullargspec(stand_in) == inspect.getfullargspec(ours)
    for same in ours, theirs, stand_in:
        assert (stand_in == same, same == stand_in) == (True, True)
        assert (stand_in != same, same != stand_in) == (False, False)
    assert stand_in not in [*others, spla.spilu, None]
    assert stand_in in {theirs}
    assert copy.deepcopy(stand_in) is stand_in
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert pickle.loads(pickle.dumps(stand_in, protocol)) is stand_in


def test_stand_in_calls_what_is_listed_as_ours():
    with mock.patch.dict(_patch.OURS, splu=dict), patch_scipy():
        assert spla.splu(self=1, name=2) == {"self": 1, "name": 2}


def test_stand_in_goes_to_other_processes():
    with patch_scipy():
        (x,) = joblib.Parallel(2)([joblib.delayed(spla.spsolve)(A, b)])
    assert_close(x, np.ones(2), 1e-14)


@pytest.mark.skipif(
    "solver" not in inspect.signature(RegularGridInterpolator).parameters,
    reason="this SciPy has no choice of solver",
)
def test_splines_know_every_spsolve_for_a_direct_solver():
    x = np.linspace(0, 1, 6)
    with patch_scipy():
        for solver in linsolve.spsolve, supernodal.spsolve, spla.spsolve:
            spline = RegularGridInterpolator((x, x), np.outer(x, x**2), "cubic", solver=solver)
            assert spline([0.5, 0.2]) == pytest.approx(0.02)


def test_kept_stand_ins_follow_the_patch(load):
    with patch_scipy():
        client = load("""
            import functools
            from scipy.sparse import csc_array
            from scipy.sparse.linalg import splu

            class Matrix(csc_array):
                bound = splu
                static = staticmethod(splu)

            kept = [
                lambda A, factor=splu: factor(A),
                lambda A: Matrix(A).bound(),
                lambda A: Matrix(A).static(A),
                Matrix.bound,
                functools.partial(splu, permc_spec="NATURAL"),
            ]
        """)
        assert all(map(is_ours, client.kept))
    assert all(isinstance(each(A), spla.SuperLU) for each in client.kept)
    with pytest.warns(sp.SparseEfficiencyWarning) as caught:
        client.Matrix.bound(A.tocsr())
    assert caught[0].filename == __file__
    install()
    assert all(map(is_ours, client.kept))
