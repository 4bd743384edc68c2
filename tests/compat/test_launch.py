"""`python -m supernodal`."""

import contextlib
import os
import py_compile
import re
import subprocess
import sys
import textwrap
import zipapp

import pytest

import supernodal


def python(folder, *arguments):
    # The folder changes, so a relative path to the package would not do.
    path = os.path.dirname(os.path.dirname(supernodal.__file__))
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=120,
    )
    return done.returncode, done.stdout, done.stderr


def write(path, source):
    path.parent.mkdir(exist_ok=True)
    path.write_text(textwrap.dedent(source))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "program"),
    [
        ([], ["app/__main__.py"]),
        ([], ["link.py"]),
        ([], ["compiled.pyc"]),
        ([], ["app"]),
        ([], ["app.pyz"]),
        ([], ["-m", "app"]),
        ([], ["-mapp.__main__"]),
        (["-P"], ["--", "link.py"]),
    ],
    ids=" ".join,
)
def test_program_sees_what_python_shows_it(options, program, tmp_path):
    main = tmp_path / "app" / "__main__.py"
    write(
        main,
        """
        import atexit, sys
        print(sorted(globals()), __name__, __file__, __package__, __doc__, __cached__)
        print(__spec__ and __spec__.name, type(__loader__), type(__builtins__), sys.path)
        atexit.register(lambda: print(sys.argv, vars(sys.modules["__main__"]) is globals()))
        def fail():
            raise KeyError("outer") from ValueError("inner")
        fail()
        """,
    )
    with contextlib.suppress(OSError):
        (tmp_path / "link.py").symlink_to(main)
    if "link.py" in program and not (tmp_path / "link.py").exists():
        pytest.skip("no symbolic link can be made here")
    py_compile.compile(main, tmp_path / "compiled.pyc")
    zipapp.create_archive(main.parent, tmp_path / "app.pyz")
    program = [*program, "--report", "-m", "two words"]
    expected = python(tmp_path, *options, *program)
    assert "KeyError: 'outer'" in expected[2]
    assert python(tmp_path, *options, "-m", "supernodal", *program) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "raise SystemExit(7)",
        "raise SystemExit('a message')",
        "raise KeyboardInterrupt",
        "def broken(:",
        "import sys, traceback\n"
        "sys.excepthook = lambda *error: print(traceback.format_tb(error[2]))\n"
        "1 / 0",
    ],
    ids=["status", "message", "interrupt", "syntax", "hook"],
)
def test_program_ends_as_under_python_and_is_reported(source, tmp_path):
    write(tmp_path / "ends.py", source)
    status, output, errors = python(tmp_path, "-m", "supernodal", "--report", "ends.py")
    errors, report = errors.split("supernodal served ")
    assert (status, output, errors) == python(tmp_path, "ends.py")
    assert report.startswith("0 calls") and report.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--help"], 0, "--report"),
        (["--report"], 2, "name a script"),
        (["-m"], 2, "needs a module"),
        (["-u", "script.py"], 2, "unknown option -u"),
        (["missing.py"], 2, "can't open file"),
        (["-m", "missing"], 1, "No module named missing"),
    ],
)
def test_command_line_mistakes(arguments, status, words, tmp_path):
    done = python(tmp_path, "-m", "supernodal", *arguments)
    assert done[0] == status and words in done[1] + done[2] and "Traceback" not in done[2]


@pytest.mark.slow
def test_program_starts_workers(tmp_path):
    write(
        tmp_path / "workers.py",
        """
        import multiprocessing
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        class Answer(str):
            pass

        def work(factor):
            return Answer(type(factor(csc_array([[2.0]]))).__name__)

        if __name__ == "__main__":
            for method in sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}):
                with multiprocessing.get_context(method).Pool(1) as pool:
                    print(pool.apply_async(work, [splu]).get(60))
        """,
    )
    status, output, errors = python(tmp_path, "-m", "supernodal", "workers.py")
    assert (status, output.split()) == (0, ["Factor"] * hasattr(os, "fork") + ["SuperLU"]), errors


@pytest.mark.slow
def test_report(tmp_path):
    write(
        tmp_path / "solves.py",
        """
        import atexit, io, os, sys, threading
        import numpy as np
        from scipy.sparse import csc_array, identity
        from scipy.sparse.linalg import factorized, splu, spsolve

        for n in 5, 9, 2, 7:
            spsolve(identity(n, format="csc"), np.ones(n))
        spsolve(csc_array([[1.0, 2.0], [3.0, 4.0]]), np.ones(2))
        if hasattr(os, "fork"):
            if not os.fork():
                sys.exit()
            os.wait()
        threading.Timer(0.1, splu, [csc_array([[1.0, 2.0], [2.0, 1.0]])]).start()
        atexit.register(factorized, identity(3, format="csc"))
        sys.stderr = io.StringIO()
        splu(csc_array((2, 2)))
        """,
    )
    status, _, errors = python(tmp_path, "-m", "supernodal", "--report", "solves.py")
    assert status == 1 and errors.count("supernodal served") == 1
    report = re.sub(r"\d+\.\d{3}", "T", errors[errors.index("supernodal served") :])
    assert [" ".join(line.split()) for line in report.splitlines()] == [
        "supernodal served 8 calls in T s",
        "function kind calls seconds orders",
        "factorized cholesky 1 T 3",
        "splu failed 1 T -",
        "splu ldl 1 T 2",
        "spsolve cholesky 4 T 2 to 9",
        "spsolve lu 1 T 2",
    ]
