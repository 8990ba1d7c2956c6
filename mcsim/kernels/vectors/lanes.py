"""Lanes: several numbers that a routine treats as one.

Arithmetic on lanes is written as LLVM vector instructions, so a formula is vectorised on every
processor, whatever the optimiser would have made of a loop. Plain numbers mix in freely.

Arrays are read a block of lanes at a time along their last axis, whose length must be `padded`. The
array decides the precision, so one routine serves both double and single precision.
"""

import math
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from mcsim.kernels.compiled_cache import processor
from mcsim.kernels.vectors.arrays import Array
from mcsim.kernels.vectors.source_checks import check_block
from mcsim.kernels.vectors.tracing import counted_loop
from mcsim.kernels.vectors.values import (
    DOUBLE,
    LANE_NUMBER,
    SINGLE,
    Symbolic,
    TracingError,
    builder,
    code_of,
    greater,
    llvm_function,
    variable,
)

PADDING = 16
_CACHE_LINE = 64  # bytes
_SINGLE_LANES = 16
# A value fills two registers: with one it would wait on its own results, and four spill to memory.
_DOUBLE_LANES = 16 if "+avx512f" in processor() else 8

Lanes: TypeAlias = Any


def padded(size: int) -> int:
    """The least multiple of `PADDING` that holds `size` values."""
    return (size + PADDING - 1) // PADDING * PADDING


def lane_zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros with a padded last axis, placed so that no load straddles two cache lines."""
    padded_shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(padded_shape)
    memory = np.zeros(size + PADDING, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(padded_shape)


def lane_copy(array: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
    """A copy of an array in this precision, padded and placed as by `lane_zeros`."""
    copied = lane_zeros(*array.shape, dtype=dtype)
    copied[..., : array.shape[-1]] = array
    return copied


def blocks(array: Any, start: Any = 0, stop: Any = None) -> Iterator[Any]:
    """A `loop` over the places at which the blocks of the array's last axis start."""
    check_block(sys._getframe(1), "blocks")
    return counted_loop(start, array.shape[-1] if stop is None else stop, block_type(array).count)


def load(array: Any, index: Any) -> Lanes:
    """The block that starts at this index, which must not be negative."""
    return Symbolic(builder().load(_block_address(array, index), align=4))


def store(array: Any, index: Any, value: Any) -> None:
    """Write the block that starts at this index, which must not be negative."""
    builder().store(code_of(value, block_type(array)), _block_address(array, index), align=4)


def copy(source: Any, target: Any) -> None:
    """Copy a padded vector."""
    for i in blocks(source):
        store(target, i, load(source, i))


def running(like: Any, start: float = 0.0) -> Lanes:
    """A `variable` for lanes like these, or like those of this array."""
    kind = block_type(like) if isinstance(like, Array) else like.kind
    return variable(Symbolic(kind(start)))


def scratch(like: Any, *shape: int) -> Any:
    """An array on the stack with a block at each index, like these lanes or this array's."""
    kind = block_type(like) if isinstance(like, Array) else like.kind
    data = cgutils.alloca_once(builder(), kind, math.prod(shape))
    elements = builder().bitcast(data, kind.element.as_pointer())
    return Array(elements, kind.element, (*shape, kind.count))


def is_single(x: Lanes) -> bool:
    """Whether these lanes are in single precision."""
    return bool(x.kind.element == SINGLE)


def total(x: Lanes) -> Any:
    """The sum of the lanes."""
    return _reduce(x, operator.add)


def largest(x: Lanes) -> Any:
    """The greatest of the lanes."""
    return _reduce(x, greater)


def remembered(key: Lanes, compute: Callable[[Lanes], Sequence[Any]]) -> list[Any]:
    """`compute(key)`, for use in a loop: it runs only when the key differs from the last one."""
    target = builder()
    with target.goto_entry_block():
        last_key = running(key, math.nan)
    one_bit_a_lane = ir.IntType(key.kind.count)
    changed = target.bitcast((key != last_key).code, one_bit_a_lane)
    with target.if_then(target.icmp_unsigned("!=", changed, one_bit_a_lane(0))):
        last_key.set(key)
        results = [variable(result) for result in compute(key)]
    return results


def sqrt(x: Lanes) -> Lanes:
    """The square root."""
    return llvm_function("sqrt", x)


def binary_exponent(x: Lanes) -> Lanes:
    """The floor of log2(x), for x > 0."""
    integers, fraction_bits, bias = _floating_point_format(x)
    target = builder()
    biased = target.lshr(target.bitcast(x.code, integers), integers(fraction_bits))
    # Put the biased exponent in the last bits of 2^fraction_bits, which adds it to that number.
    summed = target.or_(biased, integers((bias + fraction_bits) << fraction_bits))
    return Symbolic(target.bitcast(summed, x.kind)) - (2.0**fraction_bits + bias)


def whole_and_power(x: Lanes) -> tuple[Lanes, Lanes]:
    """The whole number nearest to x, and 2 to that power."""
    integers, fraction_bits, bias = _floating_point_format(x)
    target = builder()
    # Adding this number rounds x, and leaves the biased exponent in the sum's last bits.
    shift = 1.5 * 2.0**fraction_bits + bias
    shifted = x + shift
    power = target.shl(target.bitcast(shifted.code, integers), integers(fraction_bits))
    return shifted - shift, Symbolic(target.bitcast(power, x.kind))


def polynomial(x: Lanes, coefficients: Sequence[float], domain: tuple[float, float]) -> Lanes:
    """The polynomial with these coefficients, of which the constant comes first.

    Single precision gets a lower degree, which is as accurate as it can show on the `domain`.
    """
    if is_single(x):
        series = np.polynomial.Polynomial(coefficients).convert(domain, np.polynomial.Chebyshev)
        coefficients = list(series.trim(3e-8).convert(kind=np.polynomial.Polynomial).coef.real)
    # Estrin's scheme: pairs of terms do not wait on each other, as Horner's steps would.
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [low + high * x for low, high in pairs] + unpaired
        x = x * x
    return terms[0]


def block_type(array: Any) -> ir.VectorType:
    """The LLVM type of the lanes that are read from this array."""
    if array.element not in (SINGLE, DOUBLE):
        raise TracingError("Lanes hold real numbers, and this array has integers.")
    return ir.VectorType(array.element, _SINGLE_LANES if array.element == SINGLE else _DOUBLE_LANES)


def _block_address(array: Any, index: Any) -> ir.Value:
    """Within a `scratch` array, the index may leave out the last axis, which is the block."""
    if isinstance(array.strides[-1], Symbolic) or array.strides[-1] != 1:
        raise TracingError("Lanes are read along a contiguous axis. Pass an array in C order.")
    parts = index if isinstance(index, tuple) else (index,)
    is_scratch = isinstance(array.shape[-1], int) and array.shape[-1] == block_type(array).count
    if is_scratch and len(parts) == len(array.shape) - 1:
        parts = (*parts, 0)
    return builder().bitcast(array.address(parts), block_type(array).as_pointer())


def _reduce(x: Lanes, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the first half of the lanes with the second, until one number is left."""
    target = builder()
    while x.kind.count > 1:
        half = x.kind.count // 2
        lane_numbers = ir.VectorType(LANE_NUMBER, half)
        first = target.shuffle_vector(x.code, x.code, lane_numbers(list(range(half))))
        second = target.shuffle_vector(x.code, x.code, lane_numbers(list(range(half, 2 * half))))
        x = combine(Symbolic(first), Symbolic(second))
    return Symbolic(target.extract_element(x.code, LANE_NUMBER(0)))


def _floating_point_format(x: Lanes) -> tuple[ir.VectorType, int, int]:
    """Lanes of integers of the same size, the number of fraction bits, and the exponent's bias."""
    if is_single(x):
        return ir.VectorType(ir.IntType(32), x.kind.count), 23, 127
    return ir.VectorType(ir.IntType(64), x.kind.count), 52, 1023
