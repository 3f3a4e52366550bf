"""Correlation matrices, singular ones included."""

import numpy as np

from margrave_core.arrays import Floats, floats

_ROUNDING = 1e-10


def correlation_of(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariance))
    return floats(np.clip(covariance / np.outer(deviations, deviations), -1.0, 1.0))


def symmetric_root(correlation: Floats) -> Floats:
    """Unlike Cholesky's factor it exists for a singular matrix, and unlike the eigenvectors it is unique."""
    values, vectors = np.linalg.eigh(correlation)
    return floats((vectors * np.sqrt(np.where(values > _ROUNDING, values, 0.0))) @ vectors.T)
