"""Forks a process for each measurement, so that NumPy and SciPy are imported only once.

Pickled requests come on standard input, and each one's exit status goes to standard output.
"""

import gc
import json
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import NoReturn

# No solver's library but SciPy's: each reads its settings and starts its threads after the fork.
PRELOADED = ("scipy.sparse.linalg", "importlib.metadata", ".phases", ".solvers")


@dataclass(frozen=True)
class Request:
    call: bytes  # The job and its arguments, pickled apart so that only the child imports them.
    environment: Mapping[str, str]
    time_limit: float | None
    reply: Path  # A file, because native solvers write to the standard streams.
    log: Path


def _carry_out(request: Request) -> NoReturn:
    status = 1
    try:
        log = os.open(request.log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        os.dup2(log, sys.stderr.fileno())
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        os.environ.update(request.environment)
        # With no handler, the alarm ends the process even inside native code.
        signal.setitimer(signal.ITIMER_REAL, request.time_limit or 0)
        job, arguments = pickle.loads(request.call)
        reply = json.dumps(job(*arguments), default=lambda numpy_value: numpy_value.tolist())
        request.reply.write_text(reply)
        status = 0
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(status)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for native code.
    for module in PRELOADED:
        import_module(module, __package__)
    gc.freeze()  # A child's collections would copy every page that holds these objects.
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        child = os.fork()
        if child == 0:
            _carry_out(request)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    serve()
