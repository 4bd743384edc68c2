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

from .. import _core, _errors, _options
from .._engine.factorization import Diagnosis, Factorization
from .._engine.structures import StructureCache
from .._options import Options
from .._runtime import limits, system
from .._runtime.running import context_for, counted
from .._types import Array
from .slot import Slot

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


def _notes(slot: Slot, factored: Factorization) -> str:
    options = slot.options
    notes: dict[str, Any] = {
        "wanted": slot.wanted,
        "as_lu": slot.as_lu,
        "near_singular": factored.diagnosis.is_near_singular,
        "options": {name: getattr(options, name) for name in SAVED_OPTIONS + LATER_OPTIONS},
        "growth": factored.summary.growth,
        "loses_imaginary_part": factored.diagnosis.loses_imaginary_part,
        "shift": [options.shift.real, options.shift.imag],
        "stats": {name: factored.stats[name] for name in SAVED_STATS},
    }
    if isinstance(options.ordering, str):
        notes["ordering"] = options.ordering
    else:
        notes["permutation"] = _encoded(options.ordering, "<i4")
    if factored.diagnosis.pinned is not None:
        notes["pinned"] = _encoded(factored.diagnosis.pinned, "<i4")
    if factored.diagnosis.wear is not None:
        notes["wear"] = _encoded(factored.diagnosis.wear, "<f8")
    return json.dumps(notes)


def _from_notes(loaded: _core.Loaded, local: Options, limit: int) -> Slot:
    core, summary = loaded.factorization, loaded.factorization.summary()
    try:
        notes = json.loads(loaded.notes)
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
        stats["threads"] = counted(context_for(local)).threads
        stats["reused_analysis"] = False
        given = options.given_order(summary.n)
        wanted = _options.one_of("kind", notes["wanted"], ("auto", "cholesky", "ldl", "lu"))
        summary, as_lu = (
            summary._replace(growth=float(notes.get("growth", 0))),
            bool(notes["as_lu"]),
        )
        diagnosis = Diagnosis(
            bool(notes["near_singular"]), False, bool(notes.get("loses_imaginary_part"))
        )
        if "pinned" in notes:
            pinned = _options.distinct_indices(
                "pinned", _decoded(notes["pinned"], "<i4"), summary.n
            )
            diagnosis = diagnosis._replace(pinned=pinned)
        if "wear" in notes:
            diagnosis = diagnosis._replace(wear=_decoded(notes["wear"], "<f8").reshape(summary.n))
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise _errors.damaged(f"it is damaged: there is a fault in its notes ({error})") from None
    factored = Factorization(core, summary, stats, given, None, diagnosis, loaded_within=limit)
    if options.singular == "allow" and len(factored.null_variables()) > 0:
        factored = factored.diagnosed(has_null_pivots=True)
    structures = StructureCache(loaded.analysed or core.matrix().arrowheads())
    return Slot(factored, wanted, options, structures, as_lu)


def _write(slot: Slot, place: int | Array | None) -> int:
    """Returns the size. With no place, does nothing else."""
    with slot.lock:
        factored = slot.current
        own = factored.matrix.arrowheads()
        analysed = slot.structures.pattern or own
        return factored.core.save(
            notes=_notes(slot, factored),
            place=place,
            matrix=factored.matrix,
            analysed=None if analysed is own else analysed.united(own),
            context=slot.context,
        )


def _read(place: int | bytes, size: int, local: Options) -> Slot:
    context = counted(context_for(local))
    limit = limits.memory_limit(local, context.threads)
    return _from_notes(_core.load(place, size, limit, context), local, limit)


def save(slot: Slot, path: Path) -> None:
    """Until the last step the file has no name, or where the system cannot do that, another one."""
    target = os.path.realpath(os.fsdecode(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise OSError(f"cannot save to {target!r}: it is not a regular file")
    directory = os.path.dirname(target)
    limits.check_disk(directory, _write(slot, None))
    temporary = os.path.join(directory, f".supernodal-{secrets.token_hex(8)}")
    nameless = system.open_nameless(directory)
    try:
        # Windows renames no file that is open.
        with open(temporary if nameless is None else nameless, "xb", buffering=0) as file:
            _write(slot, file.fileno())
            system.copy_permissions(target, file.fileno())
            system.sync_file(file.fileno())
            if nameless is not None:
                system.give_name(nameless, temporary)
        system.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
    system.sync_directory(directory)


def load(path: Path, local: Options) -> Slot:
    with open(os.fspath(path), "rb", buffering=0, opener=system.open_replaceable) as file:
        return _read(file.fileno(), os.fstat(file.fileno()).st_size, local)


def to_bytes(slot: Slot) -> bytes:
    with slot.lock:
        memory = np.empty(_write(slot, None), np.uint8)
        _write(slot, memory)
    return memory.tobytes()


def from_bytes(data: bytes, threads: int | None) -> Slot:
    return _read(data, len(data), _options.parse({"threads": threads}))


def duplicate(slot: Slot) -> Slot:
    """A paged factor is copied from file to file."""
    if not slot.summary.out_of_core:
        copy = from_bytes(to_bytes(slot), slot.options.threads)
    else:
        directory = limits.directory_for(slot.options)
        limits.check_disk(directory, _write(slot, None))
        with tempfile.TemporaryFile(dir=directory) as file:
            copy = _read(file.fileno(), _write(slot, file.fileno()), slot.options)
    copy.options = slot.options
    return copy
