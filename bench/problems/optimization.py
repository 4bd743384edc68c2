"""KKT matrices, scaled as badly as an interior-point method leaves them."""

import numpy as np
import scipy.sparse as sp

from .grids import divergence
from .parts import SEED, Sparse, block_diagonal, saddle_point

STATES = 12
INPUTS = 4
HESSIAN_DECADES = 12
BARRIER_WEIGHTS = (1e-8, 1e8)  # Of a free flow, and of one at its bound.
BARRIER_SPREAD = (0.5, 2.0)


def control(steps: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    width = STATES + INPUTS
    # Scaled so that the states do not grow from step to step.
    dynamics = rng.standard_normal((steps, STATES, width)) / np.sqrt(width)
    states = sp.kron(sp.eye_array(steps), sp.eye_array(STATES, width), format="csr")
    delay = sp.eye_array(steps * STATES, k=-STATES)
    decades = HESSIAN_DECADES * rng.uniform(-0.5, 0.5, steps * width)
    return saddle_point(sp.diags_array(10**decades), states - delay @ block_diagonal(dynamics))


def interior(m: int) -> Sparse:
    rng = np.random.default_rng(SEED)
    J = divergence(m, 2)
    flows = J.shape[1]
    weights = rng.choice(BARRIER_WEIGHTS, flows) * rng.uniform(*BARRIER_SPREAD, flows)
    return saddle_point(sp.diags_array(weights), J)
