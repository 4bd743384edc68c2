"""A picture of the supernodal structure, whose cost does not grow with the entries of L."""

from typing import Any

import numpy as np

from ._types import Array

# Fewer than a default figure shows, or thin separators would be dropped in the drawing.
PIXELS = 300
# Of the order: keeps the last rows, the root's, clear of the frame.
MARGIN = 0.01
# Outlines of supernodes narrower than this many pixels would only blot the diagonal.
OUTLINED_PIXELS = 3


def density(first: Array, start: Array, indices: Array, pixels: int) -> Array:
    """The share of each pixel that the supernodes cover."""
    n = int(first[-1])
    edges = np.arange(pixels + 1) * n // pixels
    pixel_of = np.repeat(np.arange(pixels), np.diff(edges))
    counts = np.zeros((pixels, pixels))
    for x in range(pixels):
        left, right = edges[x], edges[x + 1]
        begin, end = np.searchsorted(first, left, "right") - 1, np.searchsorted(first, right)
        lengths = np.diff(start[begin : end + 1])
        rows = indices[start[begin] : start[end]]
        # Row i of a supernode covers its columns up to i.
        low = np.repeat(np.maximum(first[begin:end], left), lengths)
        high = np.minimum(
            np.repeat(np.minimum(first[begin + 1 : end + 1], right), lengths), rows + 1
        )
        counts[:, x] = np.bincount(pixel_of[rows], np.maximum(high - low, 0), pixels)
    result: Array = counts / np.outer(np.diff(edges), np.diff(edges))
    return result


def plot_supernodes(first: Array, start: Array, indices: Array, ax: Any) -> Any:
    try:
        from matplotlib import collections, colors, pyplot
    except ImportError:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from None
    ax = ax or pyplot.subplots(layout="constrained")[1]
    n = int(first[-1])
    ax.set(title=f"L: {len(first) - 1:,} supernodes", xlabel="column", ylabel="row")
    if n == 0:
        return ax
    pixels = min(n, PIXELS)
    shares = np.ma.masked_equal(density(first, start, indices, pixels), 0)
    shades = colors.LinearSegmentedColormap.from_list("supernodal", ["#a8c8e8", "#08306b"])
    norm = colors.LogNorm(min(0.1, shares.min()), 1)
    image = ax.imshow(shares, cmap=shades, norm=norm, extent=(0, n, n, 0), interpolation="nearest")
    ax.set(xlim=(-MARGIN * n, (1 + MARGIN) * n), ylim=((1 + MARGIN) * n, -MARGIN * n))
    if pixels < n:
        ax.figure.colorbar(image, ax=ax, label="share of entries stored")
    wide = np.flatnonzero(np.diff(first) * PIXELS >= OUTLINED_PIXELS * n)
    boxes = [
        [(a, a), (b, a), (b, b), (a, b)] for a, b in zip(first[wide], first[wide + 1], strict=True)
    ]
    ax.add_collection(
        collections.PolyCollection(boxes, facecolors="none", edgecolors="#e6550d", linewidths=0.8)
    )
    return ax
