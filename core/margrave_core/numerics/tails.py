"""Each account's worst scenarios, from the loss on one unit of each instrument.

An account's loss is summed in the order of its holdings and with no fused multiply-add, so it has the same
bits whichever kernel sums it and whichever accounts stand beside it. Of equal losses the earlier is the worse.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from margrave_core.arrays import Floats, Integers, floats, writable
from margrave_core.numerics.compiled import in_parallel, kernel, wide_vectors

# 16 scenarios of 10,000 instruments are 1.3 MB, which stays in a core's own cache.
_TILE = 16
# Copying a tile pays once each instrument has this many holders, and the losses outgrow that cache.
_HOLDERS_FOR_TILES = 4
_CELLS_FOR_TILES = 200_000


def worst_plain(holdings: sparse.csr_array, losses: Floats, count: int) -> tuple[Integers, Floats]:
    """The twin of `worst`. It holds the whole matrix."""
    whole = holdings @ losses
    scenarios = np.argsort(-whole, axis=1, kind="stable")[:, :count]
    return scenarios, np.take_along_axis(whole, scenarios, 1)


@kernel
def _is_milder(loss: float, scenario: int, other_loss: float, other_scenario: int) -> bool:
    return (loss < other_loss) | ((loss == other_loss) & (scenario > other_scenario))


@kernel
def _push(tails: Floats, scenarios: Integers, account: int, size: int, loss: float, scenario: int) -> None:
    """Put a loss in place of the mildest, in a heap of `size` that has the mildest first."""
    if np.isnan(loss):
        loss = np.inf  # A sum that overflowed ranks worst, so that the caller sees it.
    parent, child = 0, 1
    while child < size:
        other = min(child + 1, size - 1)
        child += _is_milder(
            tails[account, other], scenarios[account, other], tails[account, child], scenarios[account, child]
        )
        if _is_milder(loss, scenario, tails[account, child], scenarios[account, child]):
            break
        tails[account, parent], scenarios[account, parent] = tails[account, child], scenarios[account, child]
        parent, child = child, 2 * child + 1
    tails[account, parent], scenarios[account, parent] = loss, scenario


@kernel
def _worst_first(tails: Floats, scenarios: Integers, start: int, stop: int) -> None:
    for account in range(start, stop):
        for size in range(tails.shape[1] - 1, 0, -1):
            loss, scenario = tails[account, size], scenarios[account, size]
            tails[account, size], scenarios[account, size] = tails[account, 0], scenarios[account, 0]
            _push(tails, scenarios, account, size, loss, scenario)


@kernel
def _add(row: Floats, units: float, losses: Floats) -> None:
    wide_vectors()
    for scenario in range(row.size):
        row[scenario] += units * losses[scenario]


@kernel
def _by_account(
    tails: Floats,
    scenarios: Integers,
    starts: Integers,
    held: Integers,
    units: Floats,
    losses: Floats,
    seen: int,
    start: int,
    stop: int,
) -> None:
    for account in range(start, stop):
        row = np.zeros(losses.shape[1])
        for position in range(starts[account], starts[account + 1]):
            _add(row, units[position], losses[held[position]])
        for scenario in range(row.size):
            if not row[scenario] <= tails[account, 0]:
                _push(tails, scenarios, account, tails.shape[1], row[scenario], seen + scenario)


def _tile_sums(
    context: Any, sums: Any, tile: Any, held: Any, units: Any, first: Any, stop: Any, bar: Any
) -> Any:
    """Sums an account's rows of a tile in registers; Numba's own loops would go through memory.

    Returns a bit for each scenario whose sum is not at or below `bar`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        sums, tile, held, units = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:4], arguments[:4], strict=True)
        )
        first, stop, bar = arguments[4:]
        vector, lanes = ir.VectorType(ir.DoubleType(), _TILE), ir.VectorType(ir.IntType(32), _TILE)

        def repeated(number: Any) -> Any:
            single = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(single, single, lanes(None))

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, stop, start=first) as loop:
            instrument = builder.zext(builder.load(builder.gep(held, [loop.index])), first.type)
            row = builder.gep(tile, [builder.mul(instrument, first.type(_TILE))])
            losses = builder.load(builder.bitcast(row, vector.as_pointer()), align=8)
            amount = repeated(builder.load(builder.gep(units, [loop.index])))
            builder.store(builder.fadd(builder.load(total), builder.fmul(amount, losses)), total)
        builder.store(builder.load(total), builder.bitcast(sums, vector.as_pointer()), align=8)
        above = builder.fcmp_unordered(">", builder.load(total), repeated(bar))
        return builder.zext(builder.bitcast(above, ir.IntType(_TILE)), first.type)

    return types.int64(sums, tile, held, units, types.int64, types.int64, types.float64), emit


def _lowest_set(context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), emit


_sum_tile = intrinsic(_tile_sums)
_lowest_bit = intrinsic(_lowest_set)


@kernel
def _by_tile(
    tails: Floats,
    scenarios: Integers,
    starts: Integers,
    held: Integers,
    units: Floats,
    losses: Floats,
    seen: int,
    start: int,
    stop: int,
) -> None:
    wide_vectors()
    # A row of the tile must not straddle more cache lines than it fills.
    space = np.zeros((len(losses) + 1) * _TILE)
    tile = space[(64 - np.int64(space.ctypes.data) % 64) // 8 :]
    sums, bars = np.empty(_TILE), tails[start:stop, 0].copy()
    for first in range(0, losses.shape[1], _TILE):
        width = min(_TILE, losses.shape[1] - first)
        for instrument in range(len(losses)):
            for lane in range(width):
                tile[np.uint64(instrument * _TILE + lane)] = losses[instrument, np.uint64(first + lane)]
        for account in range(start, stop):
            above = _sum_tile(
                sums, tile, held, units, starts[account], starts[account + 1], bars[account - start]
            )
            above &= (1 << width) - 1
            while above:
                lane = _lowest_bit(above)
                above &= above - 1
                if not sums[lane] <= tails[account, 0]:
                    _push(tails, scenarios, account, tails.shape[1], sums[lane], seen + first + lane)
                    bars[account - start] = tails[account, 0]


def worst(holdings: sparse.csr_array, blocks: Iterable[Floats], count: int) -> tuple[Integers, Floats]:
    """The `count` worst scenarios of each row of `holdings @ losses` and their losses, worst first.

    The losses come as blocks of columns, of which only one need be held at a time.
    """
    accounts, instruments = holdings.shape
    tails, scenarios = np.full((accounts, count), -np.inf), np.zeros((accounts, count), dtype=np.int64)
    arrays = holdings.indptr.astype(np.int64), holdings.indices.astype(np.uint32), writable(holdings.data)
    positions, seen = len(holdings.data), 0
    for losses in blocks:
        if len(losses) != instruments:
            raise ValueError(f"holdings of {instruments} instruments met losses of {len(losses)}")
        tiled = positions >= _HOLDERS_FOR_TILES * instruments and losses.size >= _CELLS_FOR_TILES
        work = partial(_by_tile if tiled else _by_account, tails, scenarios, *arrays, writable(losses), seen)
        in_parallel(work, accounts, losses.shape[1] * (1 + positions // max(accounts, 1)) // 32)
        seen += losses.shape[1]
    if not 0 < count <= seen:
        raise ValueError(f"{seen} scenarios have no {count} worst")
    in_parallel(partial(_worst_first, tails, scenarios), accounts, count)
    return scenarios, tails


def account_sums(holdings: sparse.csr_array, amounts: Floats) -> Floats:
    """`holdings @ amounts`, rounded exactly as `worst` rounds a scenario's losses."""
    return floats(worst(holdings, [amounts[:, None]], 1)[1][:, 0])
