"""The two kernels, for any arithmetic: a matrix product and row reduction."""

from typing import Any

import numpy as np

from linsep.coding._fields.kernels.arithmetic import Arithmetic, Finite, Terms
from linsep.coding._fields.kernels.calls import (
    PEAK_LANES,
    REDUCTION_LANES,
    SUM_LANES,
    TILE_ROW_BYTES,
)
from linsep.coding._fields.kernels.language import DOUBLE, WORD, Value, Variable, element_type

_CACHE_LINE = 64
# How many bytes ahead a row is fetched into the first and the second cache. Left to itself, a
# processor loses track of more than a few rows, and the product runs up to four times slower.
_NEAR, _FAR = 256, 1536


def product(field: Arithmetic, source: np.dtype[Any], *, measure: bool = False) -> None:
    """Fill columns `start` to `stop` of `out` with matrix @ rows. Return 1 on a refused value.

    `table` holds an address and a length for each of the `inner` rows; short rows end in zeros.
    The first row of `out` reads one vector of every row, converting and checking it, and leaves
    it in a tile for the others. So a message is read once. `extra` points to the scaling, or to
    the maxima and sums of `measured_product`.
    """
    f, lanes, size = field.function, field.lanes, field.dtype.itemsize
    out, height, width, matrix, table, inner, start, stop, scratch, extra = f.arguments
    edge = (scratch + (_CACHE_LINE - 1)) & -_CACHE_LINE  # Where an incomplete result is put.
    tile = edge + TILE_ROW_BYTES
    padded = tile + inner * TILE_ROW_BYTES
    padded_table = padded + inner * TILE_ROW_BYTES
    nothing = edge.load(element_type(source), lanes).like(0)
    zero = field.read(nothing, source, extra).like(0)

    def length(k: Value) -> Value:
        return (table + k * 16 + 8).load(WORD)

    def address(rows: Value, k: Value, left: Value) -> Value:
        return (rows + k * 16).load(WORD) + left * source.itemsize

    def pad(k: Value, left: Value) -> None:
        """Copy what there is of a row's next vector, and point `padded_table` at the copy."""
        copy, count = padded + k * TILE_ROW_BYTES, length(k) - length(k).minimum(left)
        copy.store(nothing)
        f.copy(copy, address(table, k, left), count.minimum(lanes) * source.itemsize)
        (padded_table + k * 16).store(copy - left * source.itemsize)

    def read(rows: Value, k: Value, left: Value) -> Value:
        at = address(rows, k, left)
        for line in range(0, lanes * source.itemsize, _CACHE_LINE):
            f.prefetch(at + (_FAR + line), 2)
            f.prefetch(at + (_NEAR + line), 1)
        operands = field.read(at.load(element_type(source), lanes), source, extra)
        if measure:
            peak, kept = operands.absolute(), extra + k * (8 * (PEAK_LANES + SUM_LANES))
            while peak.lanes != PEAK_LANES:
                peak = Value.maximum(*peak.halves())
            kept.store(peak.maximum(kept.load(DOUBLE, PEAK_LANES)))
            sums = kept + 8 * PEAK_LANES
            sums.store(sums.load(DOUBLE, SUM_LANES).plus_product(_scatter(left), operands))
        return operands

    def stage(rows: Value, k: Value, left: Value) -> Value:
        operands = read(rows, k, left)
        (tile + k * TILE_ROW_BYTES).store(operands)
        return operands

    def emit(i: Value, left: Value, operand: Terms) -> None:
        weights, element = matrix + i * inner * size, element_type(field.dtype)
        result = field.dot(inner, lambda k: (weights + k * size).load(element), operand, zero)
        target, is_short = out + (i * width + left) * size, stop < left + lanes
        for line in range(0, lanes * size, _CACHE_LINE):
            f.prefetch(target + (_FAR + line), 2)
        edge.where(is_short, target).store(result)
        with f.when(is_short):
            f.copy(target, edge, (stop - left) * size)

    shortest = Variable(width)
    with f.loop(0, inner) as k:
        shortest.value = shortest.value.minimum(length(k))
    with f.loop(start, stop, lanes) as left:
        is_ragged = shortest.value < left + lanes
        with f.when(is_ragged), f.loop(0, inner) as k:
            pad(k, left)
        rows = padded_table.where(is_ragged, table)
        with f.when(height.equals(1)):
            emit(f.constant(0), left, lambda k: read(rows, k, left))
        with f.when(height > 1):
            emit(f.constant(0), left, lambda k: stage(rows, k, left))
            with f.loop(1, height) as i:
                emit(i, left, lambda k: (tile + k * TILE_ROW_BYTES).load(zero.element, lanes))
    f.finish(0)


def measured_product(field: Arithmetic, source: np.dtype[Any]) -> None:
    """The same over the reals, keeping each row's largest magnitudes and randomly weighted sums."""
    product(field, source, measure=True)


def _scatter(column: Value) -> Value:
    """Hash a column's number to a float of either sign, between 0.5 and 1 in size."""
    bits = (column + 1) * 0x1E3779B97F4A7C15
    bits = (bits ^ bits >> 29) * 0x3F58476D1CE4E5B9
    sign_and_fraction = (bits >> 12) ^ (bits >> 40 << 63)
    return (sign_and_fraction ^ 0x3FE << 52).cast("bitcast", DOUBLE)


def reduction(field: Finite) -> None:
    """Bring a matrix to reduced echelon form in place, list its pivots, and return its rank.

    `width` is a multiple of REDUCTION_LANES.
    """
    f, element, lanes = field.function, element_type(field.dtype), REDUCTION_LANES
    matrix, height, width, pivots = f.arguments

    def at(row: Value, column: Value) -> Value:
        return matrix + (row * width + column) * field.dtype.itemsize

    def clear(column: Value, found: Value, top: Value) -> None:
        """Move row `found` to `top`, scale it, and clear the column in every other row."""
        first, scale = column & -lanes, field.reciprocal(at(found, column).load(element))
        with f.loop(first, width, lanes) as j:
            pivot = field.multiply(scale, at(found, j).load(element, lanes))
            at(found, j).store(at(top, j).load(element, lanes))
            at(top, j).store(pivot)
        with f.loop(0, height) as i:
            factor = at(i, column).load(element)
            with f.when(i.differs(top) & factor.differs(0)), f.loop(first, width, lanes) as j:
                change = field.multiply(factor, at(top, j).load(element, lanes))
                at(i, j).store(field.subtract(at(i, j).load(element, lanes), change))

    rank = Variable(f.constant(0))
    with f.loop(0, width) as column:
        top, found = rank.value, Variable(height)
        with f.loop(top, height) as i:
            found.value = i.where(at(i, column).load(element).differs(0), found.value)
        with f.when(found.value < height):
            clear(column, found.value, top)
            (pivots + top * 8).store(column)
            rank.value = top + 1
    f.finish(rank.value)
