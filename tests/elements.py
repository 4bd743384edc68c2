"""Elements for tests, and ways to steer how they are read."""

from unittest import mock

import numpy as np
from hypothesis import strategies as st

import supernodal
from supernodal._inputs import element_reader

SPRING = np.array([[2.0, -1], [-1, 2]])


def fed():
    """Even the smallest elements go straight into the factor, if they can."""
    return mock.patch.object(element_reader, "FEED_FROM_ENTRIES", 1)


def never_summed():
    return mock.patch.object(
        element_reader.ElementReader, "summed", side_effect=AssertionError("summed")
    )


def variable_lists(n):
    """With repeated indices, empty elements and unused variables."""
    lists = st.lists(st.integers(0, n - 1), max_size=5)
    return st.lists(lists, max_size=30).map(lambda rest: [[0], *rest])


def summed(n, variables, blocks):
    A = np.zeros((n, n), np.result_type(*blocks))
    for v, block in zip(variables, blocks, strict=True):
        np.add.at(A, np.ix_(v, v), block)
    return A


def chain(last=SPRING, count=16):
    """Springs in a row, and their sum. The first batch does not have the last."""
    variables = np.arange(count)[:, None] + [0, 1]
    blocks = [SPRING] * (count - 1) + [np.array(last)]
    return supernodal.Elements(count + 1, variables, blocks), summed(count + 1, variables, blocks)
