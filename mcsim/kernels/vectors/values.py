"""The symbolic numbers that routines compute with.

A `Symbolic` wraps one LLVM value. Its operators append instructions to the kernel that is being
compiled, and return the result as another `Symbolic`.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from llvmlite import ir
from numba.core import cgutils

TRUTH = ir.IntType(1)
INTEGER = ir.IntType(64)
SINGLE = ir.FloatType()
DOUBLE = ir.DoubleType()
LANE_NUMBER = ir.IntType(32)

_MAY_FUSE = ("contract",)  # allows fused multiply-adds, and no other reordering

_builders: list[ir.IRBuilder] = []  # numba compiles under one lock, so threads do not meet here

Operator = Callable[[Any, Any], Any]


class TracingError(TypeError):
    """A routine uses Python in a way that the compiled code could not follow."""


@contextmanager
def writing_with(target: ir.IRBuilder) -> Iterator[None]:
    """Send the instructions that symbolic values make to `target`."""
    _builders.append(target)
    try:
        yield
    finally:
        _builders.pop()


def builder() -> ir.IRBuilder:
    """Where instructions go at present."""
    if not _builders:
        raise TracingError("A routine can be called only from a kernel, or from another routine.")
    return _builders[-1]


def element_of(kind: ir.Type) -> ir.Type:
    """The type of one lane, or a scalar's own type."""
    return kind.element if isinstance(kind, ir.VectorType) else kind


def kind_of(number: Any) -> ir.Type:
    """The LLVM type of a symbolic or a Python number."""
    if isinstance(number, Symbolic):
        return number.kind
    if isinstance(number, bool | np.bool_):
        return TRUTH
    if isinstance(number, Integral):
        return INTEGER
    if isinstance(number, Real):
        return DOUBLE
    raise TracingError(f"A routine computes with numbers, and not with a {type(number).__name__}.")


def is_unsigned(number: Any) -> bool:
    """Whether the number is a 64-bit integer without a sign, as random bits are."""
    return number.unsigned if isinstance(number, Symbolic) else isinstance(number, np.uint64)


def code_of(number: Any, kind: ir.Type) -> ir.Value:
    """A symbolic or a Python number, converted to this type. A scalar is copied to every lane."""
    own_kind = kind_of(number)
    if not isinstance(number, Symbolic):
        return _constant(number, kind)
    code = number.code
    target = builder()
    if own_kind == kind:
        return code
    if isinstance(own_kind, ir.VectorType):
        raise TracingError(f"Lanes of the type {own_kind} cannot be used as {kind}.")
    if isinstance(kind, ir.VectorType):
        first = target.insert_element(kind(None), code_of(number, kind.element), LANE_NUMBER(0))
        all_from_first = ir.VectorType(LANE_NUMBER, kind.count)(None)
        return target.shuffle_vector(first, first, all_from_first)
    if isinstance(own_kind, ir.IntType):
        whole = target.zext(code, INTEGER)  # a truth value counts as 0 or 1
        if isinstance(kind, ir.IntType):
            return target.trunc(whole, kind)
        return target.uitofp(whole, kind) if number.unsigned else target.sitofp(whole, kind)
    if isinstance(kind, ir.IntType):
        return target.fptosi(code, kind)
    return target.fptrunc(code, kind) if kind == SINGLE else target.fpext(code, kind)


def _constant(number: Any, kind: ir.Type) -> ir.Value:
    if not isinstance(element_of(kind), ir.IntType):
        return kind(float(number))
    if not is_unsigned(number) and not -(2**63) <= number < 2**63:
        raise TracingError(f"{number} does not fit in a 64-bit integer.")
    return kind(int(number))


def lossless_code_of(number: Any, kind: ir.Type) -> ir.Value:
    """`code_of`, but it refuses to cut a real number to an integer, or either to a truth value."""
    width_order = [TRUTH, INTEGER]
    if kind in width_order and kind_of(number) not in width_order[: width_order.index(kind) + 1]:
        wanted = "a truth value" if kind == TRUTH else "an integer"
        raise TracingError(
            f"This must be {wanted}. If it is a variable's new value, start that variable at 0.0."
        )
    return code_of(number, kind)


def truth_of(condition: Any) -> ir.Value:
    """The condition as a truth value, or as lanes of them. Any number but zero is true."""
    if not isinstance(condition, Symbolic):
        return TRUTH(int(bool(condition)))
    if element_of(condition.kind) == TRUTH:
        return condition.code
    return (condition != 0).code


def _in_common_type(a: Any, b: Any) -> tuple[ir.Value, ir.Value]:
    """Both in the type of any lanes among them, or else as reals unless both are integers."""
    kinds = [kind_of(a), kind_of(b)]
    vectors = [kind for kind in kinds if isinstance(kind, ir.VectorType)]
    if vectors and element_of(vectors[0]) == TRUTH:
        raise TracingError("Lanes of truth values have no arithmetic. Use `where`.")
    if vectors:
        kind = vectors[0]
    elif all(isinstance(kind, ir.IntType) for kind in kinds):
        kind = INTEGER
    else:
        kind = DOUBLE
    return code_of(a, kind), code_of(b, kind)


def _are_unsigned(a: Any, b: Any) -> bool:
    """Whether an operation on two integers is one without a sign."""
    if not (is_unsigned(a) or is_unsigned(b)):
        return False
    for number in (a, b):
        if not is_unsigned(number) and (isinstance(number, Symbolic) or number < 0):
            raise TracingError("An unsigned integer cannot be mixed with one that may be negative.")
    return True


def _arithmetic(of_integers: str, of_reals: str) -> Operator:
    """An operator, from the names of its LLVM instructions."""

    def apply(a: Any, b: Any) -> Any:
        left, right = _in_common_type(a, b)
        if left.type == INTEGER:
            return Symbolic(getattr(builder(), of_integers)(left, right), _are_unsigned(a, b))
        return Symbolic(getattr(builder(), of_reals)(left, right, flags=_MAY_FUSE))

    return apply


def _comparison(symbol: str) -> Operator:
    def apply(a: Any, b: Any) -> Any:
        left, right = _in_common_type(a, b)
        if left.type != INTEGER:
            return Symbolic(builder().fcmp_ordered(symbol, left, right))
        if _are_unsigned(a, b):
            return Symbolic(builder().icmp_unsigned(symbol, left, right))
        return Symbolic(builder().icmp_signed(symbol, left, right))

    return apply


def _bitwise(instruction: str) -> Operator:
    def apply(a: Any, b: Any) -> Any:
        kinds = [kind_of(a), kind_of(b)]
        write = getattr(builder(), instruction)
        if all(element_of(kind) == TRUTH for kind in kinds):
            kind = kinds[1] if kinds[0] == TRUTH else kinds[0]
            return Symbolic(write(code_of(a, kind), code_of(b, kind)))
        left, right = _in_common_type(a, b)
        if left.type != INTEGER:
            raise TracingError("`&`, `|` and `^` need integers or truth values.")
        return Symbolic(write(left, right), _are_unsigned(a, b))

    return apply


def _shift(if_signed: str, if_unsigned: str) -> Operator:
    def apply(number: Any, places: Any) -> Any:
        if not isinstance(places, int) or not 0 <= places < 64:
            raise TracingError("A shift must be by a Python integer from 0 to 63.")
        write = getattr(builder(), if_unsigned if number.unsigned else if_signed)
        return Symbolic(write(lossless_code_of(number, INTEGER), INTEGER(places)), number.unsigned)

    return apply


def _divide(a: Any, b: Any) -> Any:
    left, right = _in_common_type(a, b)
    if left.type == INTEGER:
        left = code_of(a, DOUBLE)
        right = code_of(b, DOUBLE)
    return Symbolic(builder().fdiv(left, right, flags=_MAY_FUSE))


def _quotient_and_remainder(a: Any, b: Any) -> tuple[Any, Any]:
    """Python's `divmod` of integers, which rounds down. As in NumPy, zero gives zeros."""
    left, right = _in_common_type(a, b)
    if left.type != INTEGER or _are_unsigned(a, b):
        raise TracingError("In a routine, `//` and `%` need signed integers.")
    dividend = Symbolic(left)
    divisor = Symbolic(right)
    # The processor stops the program at a division by zero, or of the least integer by -1.
    special = (divisor == 0) | (divisor == -1)
    safe = where(special, 1, divisor)
    toward_zero = Symbolic(builder().sdiv(left, safe.code))
    rest = dividend - toward_zero * safe
    rounded_up = (rest != 0) & ((rest < 0) ^ (divisor < 0))
    quotient = where(special, dividend * divisor, toward_zero - rounded_up)
    return quotient, where(rounded_up, rest + divisor, rest)


def _floor_divide(a: Any, b: Any) -> Any:
    return _quotient_and_remainder(a, b)[0]


def _remainder(a: Any, b: Any) -> Any:
    return _quotient_and_remainder(a, b)[1]


def _reflected(apply: Operator) -> Operator:
    """The operator for a symbolic value on the right of a Python number."""
    return lambda self, other: apply(other, self)


class Symbolic:
    """A number, a truth value or lanes of either, known only when the compiled code runs.

    Attributes
    ----------
    kind : llvmlite.ir.Type
        `TRUTH`, `INTEGER`, `SINGLE`, `DOUBLE`, or a vector of truth values or reals.
    unsigned : bool
        Whether an integer's 64 bits are read without a sign.
    """

    def __init__(self, code: ir.Value, unsigned: bool = False) -> None:
        self._code = code
        self.kind = code.type
        self.unsigned = unsigned

    @property
    def code(self) -> ir.Value:
        """The LLVM value."""
        return self._code

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__ = _arithmetic("sub", "fsub")
    __rsub__ = _reflected(__sub__)
    __truediv__ = _divide
    __rtruediv__ = _reflected(_divide)
    __floordiv__ = _floor_divide
    __rfloordiv__ = _reflected(_floor_divide)
    __mod__ = _remainder
    __rmod__ = _reflected(_remainder)
    __and__ = __rand__ = _bitwise("and_")
    __or__ = __ror__ = _bitwise("or_")
    __xor__ = __rxor__ = _bitwise("xor")
    __lshift__ = _shift("shl", "shl")
    __rshift__ = _shift("ashr", "lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    __array_ufunc__ = None  # so that a NumPy number on the left defers to these

    def __eq__(self, other: Any) -> Any:
        return _comparison("==")(self, other)

    def __ne__(self, other: Any) -> Any:
        return is_false(self == other)

    def __invert__(self) -> Any:
        if self.kind != INTEGER:
            raise TracingError("`~` is for integers. For `not`, use `is_false`.")
        return Symbolic(builder().not_(self.code), self.unsigned)

    def __neg__(self) -> Any:
        if isinstance(element_of(self.kind), ir.IntType):
            return 0 - self
        return Symbolic(builder().fneg(self.code))

    def __abs__(self) -> Any:
        if isinstance(element_of(self.kind), ir.IntType):
            return where(self < 0, -self, self + 0)
        return llvm_function("fabs", self)

    def __bool__(self) -> NoReturn:
        raise TracingError(
            "A routine cannot branch in Python on a value, as `if`, `while`, `and`, `or`, `not`, "
            "`min` and `max` do. Use `when`, `where`, `loop_while`, `&`, `|`, `is_false`, `lesser` "
            "or `greater`."
        )

    def _refuse(self, *_: Any) -> NoReturn:
        raise TracingError(
            "A symbolic value is no Python number, so `range`, `int`, `float`, `round`, `**` and "
            "the module math cannot use it. Use `loop`, `whole_part` or `vectors.special`."
        )

    __index__ = __float__ = __round__ = __pow__ = __rpow__ = _refuse


def _in_place(apply: Operator) -> Operator:
    """An operator such as `+=`, which stores its result in the variable."""

    def update(self: "SymbolicVariable", other: Any) -> "SymbolicVariable":
        self.set(apply(self, other))
        return self.hand_over()

    return update


class SymbolicVariable(Symbolic):
    """A place in memory that holds a symbolic value. Make one with `variable`."""

    def __init__(self, slot: ir.Value, kind: ir.Type, unsigned: bool) -> None:
        self._slot = slot
        self.kind = kind
        self.unsigned = unsigned

    @property
    def code(self) -> ir.Value:
        """The value that it holds at this point of the routine."""
        return builder().load(self._own_slot())

    def set(self, value: Any) -> None:
        """Store a new value."""
        if self.kind == INTEGER and isinstance(value, Symbolic) and value.unsigned != self.unsigned:
            raise TracingError("A variable cannot change between signed and unsigned integers.")
        builder().store(lossless_code_of(value, self.kind), self._own_slot())

    def hand_over(self) -> "SymbolicVariable":
        """A new object for the same place, after which this one cannot be used.

        After `old = x` and `x += 1`, Python's `old` keeps its value. Here it could not.
        """
        successor = SymbolicVariable(self._own_slot(), self.kind, self.unsigned)
        self._slot = None
        return successor

    def _own_slot(self) -> ir.Value:
        if self._slot is None:
            raise TracingError(
                "This variable was changed through another name, by `+=` or the like. Keep an old "
                "value as `old = x + 0`, or change a shared variable with `set`."
            )
        return self._slot

    __iadd__ = _in_place(operator.add)
    __isub__ = _in_place(operator.sub)
    __imul__ = _in_place(operator.mul)
    __itruediv__ = _in_place(operator.truediv)
    __ifloordiv__ = _in_place(operator.floordiv)
    __imod__ = _in_place(operator.mod)
    __iand__ = _in_place(operator.and_)
    __ior__ = _in_place(operator.or_)
    __ixor__ = _in_place(operator.xor)
    __ilshift__ = _in_place(operator.lshift)
    __irshift__ = _in_place(operator.rshift)


def variable(start: Any) -> Any:
    """A value that can change within a `loop` or `when`, and be read after it.

    It keeps the type of `start`. Change it with `set`, or with an operator such as `+=`.
    """
    kind = kind_of(start)
    made = SymbolicVariable(cgutils.alloca_once(builder(), kind), kind, is_unsigned(start))
    made.set(start)
    return made


def llvm_function(name: str, x: Any) -> Any:
    """One of LLVM's own functions of a real number, such as `sqrt`."""
    if isinstance(x.kind, ir.IntType):
        x = Symbolic(code_of(x, DOUBLE))
    lanes = f"v{x.kind.count}" if isinstance(x.kind, ir.VectorType) else ""
    symbol = f"llvm.{name}.{lanes}{element_of(x.kind).intrinsic_name}"
    signature = ir.FunctionType(x.kind, [x.kind])
    function = cgutils.get_or_insert_function(builder().module, signature, symbol)
    return Symbolic(builder().call(function, [x.code]))


def whole_part(x: Any) -> Any:
    """`int(x)`, for a number that fits in 64 bits."""
    return Symbolic(code_of(x, INTEGER), is_unsigned(x))


def without_sign(x: Any) -> Any:
    """`np.uint64(x)`, for an integer that is not negative."""
    return Symbolic(lossless_code_of(x, INTEGER), unsigned=True)


def rounded_product(a: Any, b: Any) -> Any:
    """A real product that is never fused with a sum, and so is the same on every machine."""
    return Symbolic(builder().fmul(code_of(a, DOUBLE), code_of(b, DOUBLE)))


def is_false(condition: Any) -> Any:
    """`not condition`."""
    return Symbolic(builder().not_(truth_of(condition)))


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and else `b`. Both are computed."""
    holds = truth_of(condition)
    if kind_of(a) == TRUTH and kind_of(b) == TRUTH:
        return Symbolic(builder().select(holds, code_of(a, TRUTH), code_of(b, TRUTH)))
    if_true, if_false = _in_common_type(a, b)
    if isinstance(holds.type, ir.VectorType) and not isinstance(if_true.type, ir.VectorType):
        raise TracingError("With lanes as its condition, `where` needs lanes as a choice too.")
    unsigned = if_true.type == INTEGER and _are_unsigned(a, b)
    return Symbolic(builder().select(holds, if_true, if_false), unsigned)


def lesser(a: Any, b: Any) -> Any:
    """The minimum, or `b` if either is NaN."""
    return where(a < b, a, b)


def greater(a: Any, b: Any) -> Any:
    """The maximum, or `b` if either is NaN."""
    return where(a > b, a, b)
