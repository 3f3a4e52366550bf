"""Levenberg–Marquardt for thousands of small problems at once; SciPy takes them one at a time."""

from collections.abc import Callable

import numpy as np

from margrave_core.arrays import Flags, Floats, Integers

_NUDGE = 1e-6
_LONGEST_STEP = 1.0
_MOST_STEPS = 3000
_LEAST_GAIN = 1e-6
_EXACT = 1e-20


def least_squares_by_row(
    residuals: Callable[[Floats, Integers], Floats], start: Floats
) -> tuple[Floats, Flags]:
    """The minimum from each row of `start`, and whether it was reached. Unknowns should be of order 1.

    `residuals(x, rows)` gives a row of residuals for each row of `x`. No row affects another.
    """
    x, rows = start.copy(), np.arange(len(start))
    identity = np.eye(x.shape[1])
    errors, damping = residuals(x, rows), np.full(len(x), 1e-2)
    converged = np.zeros(len(x), dtype=bool)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        here = x[rows]
        slopes = np.stack([residuals(here + _NUDGE * axis, rows) - errors for axis in identity], 1) / _NUDGE
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        curvature = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * identity
        step = -np.linalg.solve(curvature, slopes @ errors[..., None])[..., 0]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        tried = residuals(here + step, rows)
        cost = (errors**2).sum(axis=1)
        gain = cost - (tried**2).sum(axis=1)
        better = gain > 0
        x[rows[better]] += step[better]
        errors[better] = tried[better]
        # A poor step that still gains is no sign of the minimum, so the forecast gain must be small too.
        forecast = ((step[:, None] @ slopes)[:, 0] ** 2).sum(axis=1)
        done = (cost < _EXACT) | (np.maximum(np.abs(gain), forecast) <= _LEAST_GAIN * cost)
        damping = np.maximum(damping * np.where(gain > forecast / 4, 0.25, 4.0), 1e-12)
        converged[rows[done]] = True
        rows, errors, damping = rows[~done], errors[~done], damping[~done]
    return x, converged
