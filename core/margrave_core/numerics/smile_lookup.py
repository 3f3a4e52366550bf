"""Each contract's volatility in each scenario: its own today, plus the surface's change at its new place."""

import numpy as np

from margrave_core.arrays import Floats, floats
from margrave_core.numerics.compiled import in_parallel, kernel


def shocked_vols_plain(
    smiles: Floats, points: Floats, places: Floats, shifts: Floats, offsets: Floats, floors: Floats
) -> tuple[Floats, int]:
    """The twin of `shocked_vols`."""
    read = floats(
        [np.interp(places - shift, points, smile) for shift, smile in zip(shifts, smiles, strict=True)]
    )
    vols = read.T + offsets[:, None]
    return np.maximum(vols, floors[:, None]), int((vols < floors[:, None]).sum())


@kernel
def _row(
    out: Floats, smiles: Floats, points: Floats, place: float, shifts: Floats, offset: float, floor: float
) -> int:
    raised = 0
    for scenario in range(out.size):
        x = min(max(place - shifts[scenario], points[0]), points[-1])
        cell = 0
        for inner in range(1, points.size - 1):
            cell += x >= points[inner]
        weight = (x - points[cell]) / (points[cell + 1] - points[cell])
        vol = smiles[scenario, cell] + weight * (smiles[scenario, cell + 1] - smiles[scenario, cell]) + offset
        raised += vol < floor
        out[scenario] = floor if vol < floor else vol
    return raised


@kernel
def _rows(
    out: Floats, smiles: Floats, points: Floats, shifts: Floats, terms: Floats, start: int, stop: int
) -> int:
    raised = 0
    for row in range(start, stop):
        raised += _row(out[row], smiles, points, terms[0, row], shifts, terms[1, row], terms[2, row])
    return raised


def shocked_vols(
    smiles: Floats, points: Floats, places: Floats, shifts: Floats, offsets: Floats, floors: Floats
) -> tuple[Floats, int]:
    """Volatilities, contracts by scenarios, and how many were raised to their floor.

    Contract c in scenario s reads `smiles[s]` at `places[c] − shifts[s]` and adds `offsets[c]`.
    """
    out, terms = np.empty((len(places), len(shifts))), floats([places, offsets, floors])
    smiles, shifts = np.ascontiguousarray(smiles), np.ascontiguousarray(shifts)
    raised = in_parallel(
        lambda start, stop: _rows(out, smiles, points, shifts, terms, start, stop), *out.shape
    )
    return out, sum(raised)
