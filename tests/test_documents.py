"""The examples, the code in the docs, and the benchmark's commands."""

import json
import re
import subprocess
import sys
import tomllib

import pytest

import supernodal

from .support import ROOT

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text("utf-8")
]
# tests/mpi runs the one that needs ranks.
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem != "distributed"]
# What the snippets take for granted.
PRELUDE = """
import numpy as np
import scipy.sparse
from bench.problems import generate
A = generate("poisson3d:8")
b = np.ones(A.shape[0])
"""


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path):
    size = ["12"] if path.stem == "poisson" else []
    done = subprocess.run([sys.executable, path, *size], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(
        "\n".join([PRELUDE, *re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)]), {}
    )


def test_the_extra_has_the_requirements_of_the_tests():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = (ROOT / "tests" / "requirements.txt").read_text().splitlines()
    assert project["optional-dependencies"]["test"] == listed


def test_reference_names_all_that_is_public():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    classes = (
        supernodal.Factor,
        supernodal.IncompleteFactor,
        supernodal.Analysis,
        supernodal.Schur,
    )
    members = [name for each in classes for name in vars(each) if not name.startswith("_")]
    assert [
        name for name in supernodal.__all__ + members if not re.search(rf"`{name}\b", reference)
    ] == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_benchmark_races_scipy(tmp_path):
    command = [
        "poisson2d:12",
        "--peers",
        "superlu",
        "--rounds",
        "1",
        "--json",
        tmp_path / "race.json",
    ]
    output = subprocess.run(
        [sys.executable, "-m", "bench", *command],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert "superlu / ours" in output
    assert json.loads((tmp_path / "race.json").read_text())["threads"] == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_benchmark_of_preconditioners(tmp_path):
    problems = "poisson3d:6", "convection3d:6"
    command = "-m", "bench", "precondition", *problems, "--json", tmp_path / "rows.json"
    subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, check=True)
    rows = json.loads((tmp_path / "rows.json").read_text())["rows"]
    assert [row["ours"]["steps"] < row["diagonal"]["steps"] for row in rows] == [True, True]
