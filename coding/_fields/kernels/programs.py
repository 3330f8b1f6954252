"""The two kernels, for any arithmetic: a matrix product and row reduction."""

from typing import Any

import numpy as np

from linsep.coding._fields.kernels.arithmetic import Arithmetic, Finite
from linsep.coding._fields.kernels.calls import PEAK_LANES, REDUCTION_LANES, TILE_ROW_BYTES
from linsep.coding._fields.kernels.language import DOUBLE, WORD, Value, Variable, element_type

_CACHE_LINE = 64
import os

_PREFETCH_BYTES = int(os.environ.get("PF", 512))


def product(field: Arithmetic, source: np.dtype[Any], *, measure: bool = False) -> None:
    """Fill columns `start` to `stop` of `out` with matrix @ rows. Return 1 on a refused value.

    `table` holds an address and a length for each of the `inner` rows; short rows end in zeros.
    A few columns of every row are staged in a tile that stays in the cache. Converting, checking
    and padding happen on the way in, so that a message is read once.
    """
    f, lanes, size = field.function, field.lanes, field.dtype.itemsize
    out, height, width, matrix, table, inner, start, stop, scratch, scaling = f.arguments
    edge = (scratch + (_CACHE_LINE - 1)) & -_CACHE_LINE  # Where an incomplete vector is put.
    tile = edge + TILE_ROW_BYTES
    nothing = edge.load(element_type(source), lanes).like(0)
    zero = field.read(nothing, source, scaling).like(0)

    def stage(k: Value, left: Value) -> None:
        row, length = (table + k * 16).load(WORD), (table + k * 16 + 8).load(WORD)
        address = Variable(row + left * source.itemsize)
        with f.when(length < left + lanes):
            edge.store(nothing)
            f.copy(edge, address.value, (length - length.minimum(left)) * source.itemsize)
            address.value = edge
        values = address.value.load(element_type(source), lanes)
        operands = field.read(values, source, scaling)
        (tile + k * TILE_ROW_BYTES).store(operands)
        if measure:
            peak, kept = operands.absolute(), scaling + k * (8 * PEAK_LANES)
            while peak.lanes != PEAK_LANES:
                peak = Value.maximum(*peak.halves())
            kept.store(peak.maximum(kept.load(DOUBLE, PEAK_LANES)))

    def emit(i: Value, left: Value) -> None:
        result = field.dot(
            inner,
            lambda k: (matrix + (i * inner + k) * size).load(element_type(field.dtype)),
            lambda k: (tile + k * TILE_ROW_BYTES).load(zero.element, lanes),
            zero,
        )
        target, is_short = out + (i * width + left) * size, stop < left + lanes
        edge.where(is_short, target).store(result)
        with f.when(is_short):
            f.copy(target, edge, (stop - left) * size)

    with f.loop(start, stop, lanes) as left:
        with f.loop(0, inner) as k:
            stage(k, left)
        with f.loop(0, height) as i:
            RUN = int(os.environ.get("RUN", 8))
            phase = (left >> (lanes.bit_length() - 1)) & (RUN - 1)
            with f.loop(i * RUN + phase, inner, height * RUN) as k:
                ahead = (table + k * 16).load(WORD) + (
                    left + lanes * _PREFETCH_BYTES
                ) * source.itemsize
                for line in range(0, RUN * lanes * source.itemsize, _CACHE_LINE):
                    f.prefetch(ahead + line)
            emit(i, left)
    f.finish(0)


def measured_product(field: Arithmetic, source: np.dtype[Any]) -> None:
    """The same over the reals, keeping PEAK_LANES running maxima of each row's magnitudes."""
    product(field, source, measure=True)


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
