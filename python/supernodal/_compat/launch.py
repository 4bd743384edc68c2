"""Runs a program as `python` would, after `install`."""

import builtins
import pkgutil
import runpy
import sys
from importlib.machinery import BuiltinImporter, SourceFileLoader, SourcelessFileLoader
from types import ModuleType, TracebackType
from typing import NoReturn

from .._runtime import report, system
from .modules import Namespace
from .patch import install

USAGE = "usage: python -m supernodal [options] (script.py | -m module) [arguments ...]"
HELP = f"""{USAGE}

Runs a Python program with supernodal in place of SciPy's factorized, splu and spsolve.

  --report      end by printing the calls served, with their kinds, orders and time
  --incomplete  replace spilu as well
  -m module     run a module, as `python -m` does"""

# What the interpreter itself calls. The public functions of runpy put the old `__main__` and
# `sys.argv` back on returning, while the program's threads and exit handlers still need theirs.
_run_as_main = vars(runpy)["_run_module_as_main"]


def main() -> None:
    flags, module, sys.argv[:] = _parse(sys.argv[1:])
    if "--report" in flags:
        report.print_at_exit()
    install(incomplete="--incomplete" in flags)
    namespace = _emptied_main()
    try:
        if module is None:
            _run_path(sys.argv[0], namespace)
        else:
            _run_as_main(module)
    except SystemExit:
        raise
    except BaseException as error:
        _hide_our_frames(error.__traceback__)
        raise


def _parse(arguments: list[str]) -> tuple[set[str], str | None, list[str]]:
    """Our flags, the module if any, and the program's `sys.argv`, which is not read."""
    flags: set[str] = set()
    while arguments and arguments[0].startswith("-"):
        option, *arguments = arguments
        if option in ("--report", "--incomplete"):
            flags.add(option)
        elif option in ("-h", "--help"):
            print(HELP)
            sys.exit(0)
        elif option == "--":
            break
        elif option == "-m":
            if not arguments:
                _refuse(f"-m needs a module\n{USAGE}")
            return flags, arguments[0], ["-m", *arguments[1:]]
        elif option.startswith("-m"):
            return flags, option[2:], ["-m", *arguments]
        else:
            _refuse(f"unknown option {option}; Python's own go before -m supernodal\n{USAGE}")
    if not arguments:
        _refuse(f"name a script or a module to run\n{USAGE}")
    return flags, None, arguments


def _refuse(message: str) -> NoReturn:
    print(f"supernodal: {message}", file=sys.stderr)
    sys.exit(2)


def _emptied_main() -> Namespace:
    """The module itself stays, since `multiprocessing` may already know it by another name."""
    namespace = vars(sys.modules["__main__"])
    for name in namespace.keys() - {"__annotations__"}:
        del namespace[name]
    namespace.update(
        vars(ModuleType("__main__")), __builtins__=builtins, __loader__=BuiltinImporter
    )
    return namespace


def _run_path(given: str, namespace: Namespace) -> None:
    path, directory = system.as_python_runs(given)
    if not sys.flags.safe_path:
        del sys.path[0]  # the working directory, which `-m supernodal` put there
    if pkgutil.get_importer(path) is not None:  # a directory or a zip file
        sys.path.insert(0, path)
        _run_as_main("__main__", alter_argv=False)
        return
    if not sys.flags.safe_path:
        sys.path.insert(0, directory)
    is_compiled = path.endswith(".pyc")
    loader = (SourcelessFileLoader if is_compiled else SourceFileLoader)("__main__", path)
    try:
        source = loader.get_data(path)
    except OSError as error:
        _refuse(f"can't open file {path!r}: [Errno {error.errno}] {error.strerror}")
    # For source, the loader would leave a cached file behind.
    code = loader.get_code("__main__") if is_compiled else compile(source, path, "exec")
    assert code is not None
    namespace.update(__file__=path, __cached__=None, __loader__=loader)
    exec(code, namespace)


def _hide_our_frames(traceback: TracebackType | None) -> None:
    """The error still goes to the interpreter, which knows the exit status, Ctrl-C and `-i`."""
    while traceback is not None and traceback.tb_frame.f_globals is globals():
        traceback = traceback.tb_next
    hook = sys.excepthook

    def show(kind: type[BaseException], error: BaseException, _: TracebackType | None) -> None:
        sys.excepthook = hook
        hook(kind, error.with_traceback(traceback), traceback)

    sys.excepthook = show
