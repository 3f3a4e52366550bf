"""Piecewise Legendre series, fitted by bisection, and their integrals against a wave of any frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from margrave_core.arrays import Complexes, Floats, floats
from margrave_core.errors import ConvergenceError

TERMS = 16
_MOST_PANELS = 20_000
_CHUNK_CELLS = 16_384
_NODES, _WEIGHTS = legendre.leggauss(TERMS)
_TO_SERIES = legendre.legvander(_NODES, TERMS - 1) * _WEIGHTS[:, None] * (np.arange(TERMS) + 0.5)
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(2 * TERMS)
_TO_FINE = (legendre.legvander(_FINE_NODES, TERMS - 1) * _FINE_WEIGHTS[:, None]).T


@dataclass(frozen=True, eq=False)
class Panels:
    """On each panel, in rising order, a series in (x − centre) / half_width."""

    centres: Floats
    half_widths: Floats
    series: NDArray[Any]

    @classmethod
    def fitted(
        cls, function: Callable[[Floats], NDArray[Any]], edges: Floats, accuracy: float, of_area: bool = False
    ) -> "Panels":
        """Halve panels until the error of the values, or of the area, is below `accuracy` on each.

        `function` gets the nodes of one panel in each row.
        """
        centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        kept, tried = [], 0
        while len(centres):
            series = function(centres[:, None] + halves[:, None] * _NODES) @ _TO_SERIES
            if not np.isfinite(series).all() or (tried := tried + len(centres)) > _MOST_PANELS:
                raise ConvergenceError("the Fourier integral did not converge at these parameters.")
            good = np.abs(series[:, -2:]).sum(axis=1) * (halves if of_area else 1.0) <= accuracy
            kept.append((centres[good], halves[good], series[good]))
            centres, halves = centres[~good], halves[~good] / 2
            centres, halves = np.concatenate([centres - halves, centres + halves]), np.tile(halves, 2)
        centres, halves, series = (np.concatenate(each) for each in zip(*kept, strict=True))
        order = np.argsort(centres)
        return cls(centres[order], halves[order], series[order])

    @property
    def nodes(self) -> Floats:
        return floats(self.centres[:, None] + self.half_widths[:, None] * _NODES)

    def at(self, x: Floats) -> Floats:
        """A real series, at points inside its panels."""
        values, inner_edges = np.empty(len(x)), (self.centres - self.half_widths)[1:]
        for start in range(0, len(x), _CHUNK_CELLS):
            part = slice(start, start + _CHUNK_CELLS)
            panel = np.searchsorted(inner_edges, x[part])
            local = (x[part] - self.centres[panel]) / self.half_widths[panel]
            values[part] = legendre.legval(local, self.series.T[:, panel], tensor=False)
        return values

    def against_waves(self, frequencies: Floats, carriers: Floats) -> Complexes:
        """∫ f(x) exp(−i (frequency − carrier) x) dx for each frequency; each panel has its own carrier.

        This is Filon's method: the wave is integrated exactly, so a panel may span any number of periods.
        """
        totals = np.empty(len(frequencies), dtype=np.complex128)
        step = max(1, _CHUNK_CELLS // len(self.centres))
        for start in range(0, len(frequencies), step):
            beats = frequencies[start : start + step, None] - carriers
            phases = beats * self.half_widths
            slow, areas = np.abs(phases) < TERMS, np.empty(beats.shape, dtype=np.complex128)
            areas[slow] = _by_gauss(self.series, np.nonzero(slow)[1], phases[slow])
            areas[~slow] = _by_bessel(self.series[np.nonzero(~slow)[1]], phases[~slow])
            totals[start : start + step] = (areas * np.exp(-1j * beats * self.centres)) @ self.half_widths
        return totals


def _by_gauss(series: Complexes, panels: NDArray[Any], phases: Floats) -> Complexes:
    weighted = series @ _TO_FINE
    right, left = weighted[:, TERMS:], weighted[:, TERMS - 1 :: -1]
    angles = phases[:, None] * _FINE_NODES[TERMS:]
    even = np.einsum("ij,ij->i", (right + left)[panels], np.cos(angles))
    odd = np.einsum("ij,ij->i", (right - left)[panels], np.sin(angles))
    return np.asarray(even - 1j * odd, dtype=np.complex128)


def _by_bessel(series: Complexes, phases: Floats) -> Complexes:
    """∫ P_n(x) exp(−iθx) dx = 2 (−i)ⁿ j_n(θ). The upward recurrence is stable while n < |θ|."""
    before, bessel = np.cos(phases) / phases, np.sin(phases) / phases
    total = np.zeros(len(phases), dtype=np.complex128)
    for n in range(TERMS):
        total += 2 * (-1j) ** n * series[:, n] * bessel
        before, bessel = bessel, (2 * n + 1) / phases * bessel - before
    return total
