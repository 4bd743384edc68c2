"""Checks that each folder of the core includes only itself and the layers below it."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent / "src_cpp"
# From the top. Folders in one layer may not include each other.
LAYERS = [
    ["bindings"],
    ["distributed"],
    ["engines", "incomplete", "saving", "solve"],
    ["columns", "supernodal", "multifrontal"],
    ["factor"],
    ["analysis", "storage"],
    ["ordering/dissection", "ordering/envelope", "ordering/matching", "symbolic"],
    ["ordering/minimum_degree"],
    ["ordering/common"],
    ["sparse"],
    ["dense/vector"],
    ["dense"],
    ["runtime"],
]
DEPTH = {folder: depth for depth, layer in enumerate(LAYERS) for folder in layer}
ENGINES = LAYERS[3]


def faults(source: Path) -> list[str]:
    own = source.parent.relative_to(ROOT).as_posix()
    if own not in DEPTH:
        return [f"{own} is in no layer"]
    return [
        f"{own}/{source.name} includes {used}/"
        for used in re.findall(r'#include "(.*)/', source.read_text())
        if used != own
        and (
            DEPTH.get(used, -1) <= DEPTH[own]
            or (used in ENGINES and own not in ("engines", "distributed"))
        )
    ]


if __name__ == "__main__":
    found = [fault for source in sorted(ROOT.rglob("*.?pp")) for fault in faults(source)]
    sys.exit("\n".join(found) or 0)
