"""A Gaussian Markov random field on a grid: samples, likelihood and marginal variances."""

import numpy as np
import scipy.sparse as sp

from supernodal import cholesky

m = 60
n = m * m
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))


def precision(kappa: float) -> sp.csc_array:
    root = sp.kronsum(line, line) + kappa**2 * sp.eye_array(n)
    return sp.csc_array(root @ root)


factor = cholesky(precision(0.5))
samples = factor.inv_sqrt.H @ np.random.default_rng(0).standard_normal((n, 200))

variances = factor.inverse_diagonal()
print(f"mean variance: {variances.mean():.4f} exactly, {samples.var():.4f} in the samples")
assert abs(samples.var() / variances.mean() - 1) < 0.05


def log_likelihood(kappa: float, x: np.ndarray) -> float:
    Q = precision(kappa)
    factor.refactor(Q)
    return 0.5 * (factor.slogdet()[1] - x @ (Q @ x) - n * np.log(2 * np.pi))


best = max([0.3, 0.4, 0.5, 0.6, 0.7], key=lambda kappa: log_likelihood(kappa, samples[:, 0]))
print(f"most likely kappa: {best}")
assert best == 0.5
