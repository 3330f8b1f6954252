"""A thin layer over llvmlite, so that vector code reads as Python.

Running a kernel's Python code once writes its LLVM function. Vectors may be wider than the
processor's: LLVM splits them into whatever registers there are.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

Operator = Callable[["Value", "Value | float"], "Value"]

WORD = ir.IntType(64)
DOUBLE = ir.DoubleType()
_POINTER = ir.PointerType()


def element_type(dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "f":
        return DOUBLE if dtype.itemsize == 8 else ir.FloatType()
    return ir.IntType(8 * dtype.itemsize)


def _arithmetic(on_integers: str, on_floats: str = "") -> Operator:
    def apply(a: "Value", b: "Value | float") -> "Value":
        instruction = getattr(a.builder, on_floats if a.is_float else on_integers)
        return Value(a.builder, instruction(*a.paired(b)))

    return apply


def _comparison(sign: str) -> Operator:
    def apply(a: "Value", b: "Value | float") -> "Value":
        instruction = a.builder.fcmp_ordered if a.is_float else a.builder.icmp_unsigned
        return Value(a.builder, instruction(sign, *a.paired(b)))

    return apply


class Value:
    """A number or a vector. Integers are unsigned and wrap round; a comparison with NaN is false.

    A Python number or a scalar that meets a vector is repeated in every lane.
    """

    def __init__(self, builder: Any, code: Any):
        self.builder = builder
        self.code = code
        self.lanes: int | None = getattr(code.type, "count", None)
        self.element = code.type.element if self.lanes else code.type
        self.is_float = not isinstance(self.element, ir.IntType)

    __add__ = _arithmetic("add", "fadd")
    __sub__ = _arithmetic("sub", "fsub")
    __mul__ = _arithmetic("mul", "fmul")
    __and__ = _arithmetic("and_")
    __xor__ = _arithmetic("xor")
    __lshift__ = _arithmetic("shl")
    __rshift__ = _arithmetic("lshr")
    signed_shift = _arithmetic("ashr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    equals = _comparison("==")
    differs = _comparison("!=")

    def like(self, other: "Value | float") -> "Value":
        """Return `other` with as many lanes as this has. A Python number takes this type too."""
        if not isinstance(other, Value):
            other = Value(self.builder, self.element(other))
        if not self.lanes or other.lanes:
            return other
        empty, index = ir.VectorType(other.element, self.lanes)(None), ir.IntType(32)
        first = self.builder.insert_element(empty, other.code, index(0))
        everywhere = ir.VectorType(index, self.lanes)(None)
        return Value(self.builder, self.builder.shuffle_vector(first, empty, everywhere))

    def paired(self, other: "Value | float") -> tuple[Any, Any]:
        other = self.like(other)
        return other.like(self).code, other.code

    def cast(self, instruction: str, element: Any) -> "Value":
        target = ir.VectorType(element, self.lanes) if self.lanes else element
        if target == self.code.type:
            return self
        return Value(self.builder, getattr(self.builder, instruction)(self.code, target))

    def bits(self, width: int, *, signed: bool = False) -> "Value":
        """Extend or truncate integers."""
        extend = "sext" if signed else "zext"
        return self.cast("trunc" if width < self.element.width else extend, ir.IntType(width))

    def regroup(self, element: Any) -> "Value":
        """Read the same bits as a vector of integers of another width."""
        lanes = (self.lanes or 1) * self.element.width // element.width
        return Value(self.builder, self.builder.bitcast(self.code, ir.VectorType(element, lanes)))

    def where(self, condition: "Value", other: "Value | float") -> "Value":
        """Keep this where the condition holds, and take `other` elsewhere."""
        return Value(self.builder, self.builder.select(condition.code, *self.paired(other)))

    def minimum(self, other: "Value | float") -> "Value":
        return self.where(self < other, other)

    def maximum(self, other: "Value | float") -> "Value":
        return self.where(self > other, other)

    def halves(self) -> list["Value"]:
        count = self.code.type.count // 2
        order = ir.VectorType(ir.IntType(32), count)
        picks = (order(list(range(first, first + count))) for first in (0, count))
        shuffle = self.builder.shuffle_vector
        return [Value(self.builder, shuffle(self.code, self.code, pick)) for pick in picks]

    def absolute(self) -> "Value":
        return (self.cast("bitcast", WORD) & (2**63 - 1)).cast("bitcast", DOUBLE)

    def plus_product(self, a: "Value", b: "Value") -> "Value":
        """Add a·b to floats, in one instruction where the processor has it."""
        product = self.builder.fmul(*a.paired(b), flags=["contract"])
        return Value(self.builder, self.builder.fadd(self.code, product, flags=["contract"]))

    def load(self, element: Any, lanes: int | None = None) -> "Value":
        """Read from this address, which need not be aligned."""
        loaded = ir.VectorType(element, lanes) if lanes else element
        pointer = self.builder.inttoptr(self.code, _POINTER)
        return Value(self.builder, self.builder.load(pointer, align=1, typ=loaded))

    def store(self, value: "Value") -> None:
        pointer = self.builder.inttoptr(self.code, _POINTER)
        self.builder.store(value.code, pointer, align=1)


class Variable:
    """A value that changes in a loop or a branch."""

    def __init__(self, first: Value):
        self._builder = first.builder
        with self._builder.goto_entry_block():
            self._slot = self._builder.alloca(first.code.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.code, self._slot)


class Function:
    """A C function that takes 64-bit integers and returns one."""

    def __init__(self, name: str, arguments: int):
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(WORD, [WORD] * arguments), name)
        function.attributes.add("nounwind")
        self._builder = ir.IRBuilder(function.append_basic_block())
        body = function.append_basic_block()
        self._builder.branch(body)
        self._builder.position_at_end(body)
        self.arguments = [Value(self._builder, argument) for argument in function.args]

    def constant(self, number: float, element: Any = WORD) -> Value:
        return Value(self._builder, element(number))

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, step: Value | int = 1) -> Iterator[Value]:
        """Run the body for each index of a range."""
        counter = Variable(self.constant(0) + start)
        test = self._builder.append_basic_block()
        self._builder.branch(test)
        self._builder.position_at_end(test)
        index = counter.value
        with self.when(index < stop):
            yield index
            counter.value = index + step
            self._builder.branch(test)

    def when(self, condition: Value) -> AbstractContextManager[object]:
        branch: AbstractContextManager[object] = self._builder.if_then(condition.code)
        return branch

    def finish(self, result: Value | int) -> None:
        self._builder.ret((self.constant(0) + result).code)

    def require(self, condition: Value) -> None:
        """Return 1 unless the condition holds in every lane."""
        lanes = ir.IntType(condition.lanes or 1)
        with self.when(
            Value(self._builder, self._builder.bitcast(condition.code, lanes)).differs(-1)
        ):
            self.finish(1)

    def copy(self, target: Value, source: Value, size: Value) -> None:
        signature = ir.FunctionType(ir.VoidType(), [_POINTER, _POINTER, WORD, ir.IntType(1)])
        copy = self.module.declare_intrinsic("llvm.memcpy.p0.p0.i64", fnty=signature)
        pointers = [self._builder.inttoptr(address.code, _POINTER) for address in (target, source)]
        self._builder.call(copy, [*pointers, size.code, ir.IntType(1)(0)])

    def prefetch(self, address: Value, level: int) -> None:
        """Start reading a line into the level 1 or 2 cache. The address need not be valid."""
        flag = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [_POINTER, flag, flag, flag])
        fetch = self.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        to_read, locality, as_data = flag(0), flag(4 - level), flag(1)
        pointer = self._builder.inttoptr(address.code, _POINTER)
        self._builder.call(fetch, [pointer, to_read, locality, as_data])
