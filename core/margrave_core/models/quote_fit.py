"""Calibration to the day's option quotes, for any model with a characteristic function."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from margrave_core.arrays import Floats, Integers, floats
from margrave_core.errors import ConvergenceError, InputError
from margrave_core.interfaces.models import Fit
from margrave_core.market.view import Market
from margrave_core.numerics.black import black_plain
from margrave_core.numerics.fourier_pricing import FourierPrices
from margrave_core.numerics.implied_vol import implied_vol

MOST_EXPIRIES, MOST_STRIKES = 8, 15
MOST_DEVIATIONS = 3.0
POOR_FIT = 0.02
_MOST_STEPS = 150
# A residual, in volatility, that turns the search back from parameters that no model has.
_INVALID = 10.0


def fit_to_quotes(
    market: Market,
    underlying: str,
    make: Callable[[dict[str, Any]], Any],
    start: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    fixed: Mapping[str, Any],
) -> Fit:
    """Least squares on price errors over vega, which are errors in implied volatility to first order.

    `make` builds the model from its parameters. Those of `start` that `fixed` lacks are searched for.
    """
    from scipy.optimize import least_squares

    points, names = smile_points(market, underlying), [name for name in start if name not in fixed]
    if len(points) < len(names):
        raise InputError(
            f"{underlying} has {len(points)} usable quotes on {market.as_of}, too few for {len(names)} parameters."
        )
    t, k, vol = floats(points).T
    signs, deviation = np.where(k > 0, 1.0, -1.0), vol * np.sqrt(t)
    quoted = black_plain(1.0, np.exp(k), vol, t, 1.0, signs)
    vega = np.sqrt(t / (2 * np.pi)) * np.exp(-((deviation / 2 - k / deviation) ** 2) / 2)

    def model_at(x: Floats) -> Any:
        return make({**fixed, **dict(zip(names, x.tolist(), strict=True))})

    def residuals(x: Floats) -> Floats:
        try:
            return floats((_time_values(model_at(x), t, k) - quoted) / vega)
        except (ValueError, OverflowError, ConvergenceError):
            return np.full(len(k), _INVALID)

    lower, upper = floats([bounds.get(name, (-np.inf, np.inf)) for name in names]).reshape(-1, 2).T
    best = np.clip(floats([start[name] for name in names]), lower, upper)
    converged, message, warnings = True, "", []
    if names:
        scale = np.maximum(np.abs(best), 0.1)
        found = least_squares(
            residuals, best, bounds=(lower, upper), x_scale=scale, ftol=1e-6, max_nfev=_MOST_STEPS
        )
        best, converged, message = found.x, bool(found.success), str(found.message)
        at_bound = np.minimum(best - lower, upper - best) < 1e-6 * scale
        warnings = [
            f"{names[n]} ended at the edge of its range, {best[n]:.4g}." for n in np.flatnonzero(at_bound)
        ]
    model = model_at(best)
    values = _time_values(model, t, k)
    errors = implied_vol(values, 1.0, np.exp(k), t, 1.0, signs)[0] - vol
    rmse = float(np.sqrt(np.mean(np.where(np.isfinite(errors), errors, vol) ** 2)))
    if rmse > POOR_FIT:
        warnings.append(
            f"the fit misses the quotes by {100 * rmse:.1f} volatility points (root mean square)."
        )
    return Fit(model, converged, {"rmse": rmse, "quotes": len(k)}, message, tuple(warnings))


def smile_points(market: Market, underlying: str) -> pd.DataFrame:
    """`t`, `k` and `vol` of an even selection of the day's clean quotes, from a chain or a surface."""
    smiles = []
    for t, k, vol in market.smiles(underlying):
        near = np.abs(k) <= MOST_DEVIATIONS * vol * np.sqrt(t)
        if t > 0 and near.any():
            smiles.append(np.column_stack([np.full(len(k), t), k, vol])[near])
    chosen = [smiles[n][_evenly(len(smiles[n]), MOST_STRIKES)] for n in _evenly(len(smiles), MOST_EXPIRIES)]
    return pd.DataFrame(np.concatenate([np.empty((0, 3)), *chosen]), columns=["t", "k", "vol"])


def _evenly(count: int, most: int) -> Integers:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _time_values(model: Any, t: Floats, k: Floats) -> Floats:
    values = np.empty(len(k))
    for life in np.unique(t):
        values[t == life] = FourierPrices(partial(model.log_characteristic, t=life)).time_values(k[t == life])
    return values
