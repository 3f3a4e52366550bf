"""Each contract's volatility in each scenario: its own today, plus the surface's change at its new place."""

import numpy as np

from margrave_core.arrays import Floats, floats, writable
from margrave_core.numerics.compiled import in_parallel, kernel, wide_vectors

# Scenarios whose smiles fit in the nearest cache together.
_TILE = 128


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
def _rows(
    out: Floats, smiles: Floats, points: Floats, shifts: Floats, terms: Floats, start: int, stop: int
) -> int:
    """Looking up each scenario's cell would not vectorise, so each cell within reach is swept in turn."""
    wide_vectors()
    cells, raised = len(points) - 1, 0
    levels, slopes = np.zeros((cells + 1, _TILE)), np.zeros((cells, _TILE))
    moves, places, vols = np.zeros(_TILE), np.empty(_TILE), np.empty(_TILE)
    lowest, highest = points[0], points[cells]
    for first in range(0, len(shifts), _TILE):
        width, least, most = min(_TILE, len(shifts) - first), np.inf, -np.inf
        for lane in range(width):
            moves[lane] = shift = shifts[first + lane]
            least, most = min(least, shift), max(most, shift)
            for point in range(cells + 1):
                levels[point, lane] = smiles[np.uint64(first + lane), point]
        for cell in range(cells):
            per_length = 1.0 / (points[cell + 1] - points[cell])
            for lane in range(_TILE):
                slopes[cell, lane] = (levels[cell + 1, lane] - levels[cell, lane]) * per_length
        for row in range(start, stop):
            place, offset, floor = terms[0, row], terms[1, row], terms[2, row]
            for lane in range(_TILE):
                x = place - moves[lane]
                places[lane] = lowest if x < lowest else highest if x > highest else x
                vols[lane] = np.nan
            for cell in range(cells):
                left = points[cell]
                if (cell and place - least < left) or (cell < cells - 1 and place - most >= points[cell + 1]):
                    continue
                for lane in range(_TILE):
                    beyond, before = places[lane] - left, vols[lane]
                    vol = levels[cell, lane] + beyond * slopes[cell, lane] + offset
                    vols[lane] = vol if beyond >= 0.0 else before
            for lane in range(width):
                vol = vols[lane]
                raised += vol < floor
                out[row, np.uint64(first + lane)] = floor if vol < floor else vol
    return raised


def shocked_vols(
    smiles: Floats, points: Floats, places: Floats, shifts: Floats, offsets: Floats, floors: Floats
) -> tuple[Floats, int]:
    """Volatilities, contracts by scenarios, and how many were raised to their floor.

    Contract c in scenario s reads `smiles[s]` at `places[c] − shifts[s]` and adds `offsets[c]`.
    """
    out, terms = np.empty((len(places), len(shifts))), floats([places, offsets, floors])
    smiles, shifts = writable(smiles), writable(shifts)
    raised = in_parallel(
        lambda start, stop: _rows(out, smiles, points, shifts, terms, start, stop), *out.shape
    )
    return out, sum(raised)


def blended_smiles_plain(surfaces: Floats, later: int, weight_before: float, weight_later: float) -> Floats:
    """The twin of `blended_smiles`."""
    return np.sqrt(surfaces[:, later - 1] ** 2 * weight_before + surfaces[:, later] ** 2 * weight_later)


@kernel
def blended_smiles(surfaces: Floats, later: int, weight_before: float, weight_later: float) -> Floats:
    """Of each surface, the root of a weighted sum of two neighbouring tenors' squares."""
    out = np.empty((len(surfaces), surfaces.shape[2]))
    for state in range(len(surfaces)):
        for point in range(surfaces.shape[2]):
            early, late = surfaces[state, later - 1, point], surfaces[state, later, point]
            out[state, point] = early * early * weight_before + late * late * weight_later
    flat = out.reshape(out.size)
    for cell in range(flat.size):
        flat[cell] = np.sqrt(flat[cell])
    return out
