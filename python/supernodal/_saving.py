"""Saved factors: the notes that go with the core's arrays, and writing a file atomically."""

import base64
import contextlib
import json
import os
import secrets
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from . import _core, _errors, _options, _planning, _system
from ._handle import Handle
from ._options import Options
from ._running import context_for
from ._state import State
from ._structure import Analysed
from ._types import Array

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]

# The options that say what the factor is. The others say where and how it ran, and are not saved.
SAVED_OPTIONS = ("method", "precision", "refine", "pivot_threshold", "singular")
# Version 1 has none of these, nor the notes that are read with `get`.
LATER_OPTIONS = ("triangle",)
SAVED_STATS = {
    "ordering": str,
    "method": str,
    "flops": float,
    "ordering_seconds": float,
    "analysis_seconds": float,
    "factor_seconds": float,
}


def _encoded(array: Array, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _decoded(text: str, dtype: str) -> Array:
    return np.frombuffer(base64.b64decode(text), dtype)


def _notes(handle: Handle, state: State) -> str:
    options = handle.options
    notes: dict[str, Any] = {
        "wanted": handle.wanted,
        "as_lu": handle.as_lu,
        "near_singular": state.is_near_singular,
        "options": {name: getattr(options, name) for name in SAVED_OPTIONS + LATER_OPTIONS},
        "growth": state.growth,
        "loses_imaginary_part": state.loses_imaginary_part,
        "shift": [options.shift.real, options.shift.imag],
        "stats": {name: state.stats[name] for name in SAVED_STATS},
    }
    if isinstance(options.ordering, str):
        notes["ordering"] = options.ordering
    else:
        notes["permutation"] = _encoded(options.ordering, "<i4")
    if state.pinned is not None:
        notes["pinned"] = _encoded(state.pinned, "<i4")
    if state.wear is not None:
        notes["wear"] = _encoded(state.wear, "<f8")
    return json.dumps(notes)


def _from_notes(
    solver: _core.Solver, text: bytes, analysed: _core.Pattern | None, local: Options
) -> Handle:
    try:
        notes = json.loads(text)
        keywords = {name: notes["options"][name] for name in SAVED_OPTIONS}
        keywords["shift"] = complex(*notes["shift"])
        keywords["ordering"] = notes.get("ordering") or _decoded(notes["permutation"], "<i4")
        keywords.update({name: notes["options"].get(name) for name in LATER_OPTIONS})
        options = replace(
            _options.parse(keywords, takes_triangle=True),
            threads=local.threads,
            memory_limit=local.memory_limit,
            directory=local.directory,
        )
        stats = {name: kind(notes["stats"][name]) for name, kind in SAVED_STATS.items()}
        stats["threads"] = context_for(local.threads)[0]
        matrix = solver.matrix()
        state = State(solver, matrix, stats, options.given_order(matrix.pattern.n), None)
        wanted = _options.one_of("kind", notes["wanted"], ("auto", *_core.KINDS))
        state.is_near_singular, as_lu = bool(notes["near_singular"]), bool(notes["as_lu"])
        state.growth = float(notes.get("growth", 0))
        state.loses_imaginary_part = bool(notes.get("loses_imaginary_part"))
        if "pinned" in notes:
            pinned = _decoded(notes["pinned"], "<i4")
            state.pinned = _options.distinct_indices("pinned", pinned, state.n)
        if "wear" in notes:
            state.wear = _decoded(notes["wear"], "<f8").reshape(state.n)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise _errors.damaged(f"it is damaged: there is a fault in its notes ({error})") from None
    state.has_null_pivots = options.singular == "allow" and len(state.null_variables()) > 0
    return Handle(state, wanted, options, Analysed(analysed or matrix.pattern), as_lu)


def _write(handle: Handle, place: int | Array | None) -> int:
    """Returns the size. With no place, does nothing else."""
    context = context_for(handle.options.threads)

    def write(state: State) -> int:
        matrix, analysed = state.matrix(), handle.analysed_pattern(state)
        wider = None if analysed is matrix.pattern else analysed.united(matrix.pattern)
        return state.solver.save(_notes(handle, state), place, matrix, wider, context)

    return handle.exclusively(write)


def _read(place: int | bytes, size: int, local: Options) -> Handle:
    context = context_for(local.threads)
    limit = _planning.memory_limit(local, context[0])
    return _from_notes(*_core.load(place, size, limit, context), local)


def save(handle: Handle, path: Path) -> None:
    """Until the last step the file has no name, or where the system cannot do that, another one."""
    target = os.path.realpath(os.fsdecode(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise OSError(f"cannot save to {target!r}: it is not a regular file")
    directory = os.path.dirname(target)
    _planning.check_disk(directory, _write(handle, None))
    temporary = os.path.join(directory, f".supernodal-{secrets.token_hex(8)}")
    descriptor = nameless = _system.open_nameless(directory)
    try:
        if descriptor is None:
            descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        _write(handle, descriptor)
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, os.stat(target).st_mode & 0o777)
        os.fsync(descriptor)
        if nameless is not None:
            _system.give_name(descriptor, temporary)
        os.replace(temporary, target)
    finally:
        if descriptor is not None:
            os.close(descriptor)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
    _system.sync_directory(directory)


def load(path: Path, local: Options) -> Handle:
    with open(os.fspath(path), "rb", buffering=0) as file:
        return _read(file.fileno(), os.fstat(file.fileno()).st_size, local)


def to_bytes(handle: Handle) -> bytes:
    def write(_: Any) -> bytes:
        memory = np.empty(_write(handle, None), np.uint8)
        _write(handle, memory)
        return memory.tobytes()

    return handle.exclusively(write)


def from_bytes(data: bytes, threads: int | None) -> Handle:
    return _read(data, len(data), _options.parse({"threads": threads}))


def duplicate(handle: Handle) -> Handle:
    """A paged factor is copied from file to file."""
    if not handle.stats["out_of_core"]:
        copy = from_bytes(to_bytes(handle), handle.options.threads)
    else:
        directory = _planning.directory_for(handle.options)
        _planning.check_disk(directory, _write(handle, None))
        with tempfile.TemporaryFile(dir=directory) as file:
            copy = _read(file.fileno(), _write(handle, file.fileno()), handle.options)
    copy.options = handle.options
    return copy
