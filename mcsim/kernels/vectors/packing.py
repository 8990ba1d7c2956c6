"""Pack the lanes that are needed side by side, so that no work is spent on the others."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mcsim.kernels.compiled_cache import processor
from mcsim.kernels.vectors.lanes import Lanes, block_type
from mcsim.kernels.vectors.values import INTEGER, Symbolic, builder, truth_of

PACKING_IS_FAST = "+avx512f" in processor() and "znver4" not in processor()
"""Whether the processor packs in one quick instruction. AMD's Zen 4 has one, but it is slow."""


def count_marked(marks: Lanes) -> Any:
    """How many lanes are marked."""
    one_bit_a_lane = builder().bitcast(truth_of(marks), ir.IntType(marks.kind.count))
    return Symbolic(builder().ctpop(builder().zext(one_bit_a_lane, INTEGER)))


def store_packed(array: Any, index: Any, value: Lanes, marks: Lanes) -> None:
    """Write the marked lanes of `value` one after another, from this index on."""
    arguments = [value.code, array.address(index), truth_of(marks)]
    _call("compressstore", value.kind, ir.VoidType(), arguments)


def load_unpacked(array: Any, index: Any, marks: Lanes) -> Lanes:
    """Undo `store_packed`. The lanes that are not marked are zero."""
    kind = block_type(array)
    arguments = [array.address(index), truth_of(marks), kind(0.0)]
    return Symbolic(_call("expandload", kind, kind, arguments))


def _call(name: str, lanes: ir.VectorType, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
    """Call one of LLVM's masked operations on such lanes."""
    symbol = f"llvm.masked.{name}.v{lanes.count}{lanes.element.intrinsic_name}"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder().module, signature, symbol)
    return builder().call(function, arguments)
