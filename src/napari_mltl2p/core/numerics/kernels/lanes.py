"""A Numba type for 16 floats that are computed on at once.

The compiler vectorises a loop only once it has ruled out that the rows of an array overlap, and
for short rows those checks fail or cost more than the loop. This type needs none, on any processor.
"""

import math
import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba.core import cgutils, extending, types
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing.templates import Signature
from numpy.typing import DTypeLike

from ..arrays import Array

WIDTH = 16
# Whether that many fit in one. Numba keeps its compiled code apart by this same list of features.
ONE_REGISTER = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]

Values = Sequence[ir.Value]
Code = Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value]


class Lanes(types.Type):
    """Of float32 or float64. It takes +, −, × and /."""

    def __init__(self, dtype: types.Float) -> None:
        super().__init__(f"lanes({dtype})")
        self.vector = ir.VectorType({32: ir.FloatType, 64: ir.DoubleType}[dtype.bitwidth](), WIDTH)


extending.register_model(Lanes)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.vector)
)


def aligned(*shape: int, dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(shape)


def _address(context: BaseContext, builder: ir.IRBuilder, of: Signature, args: Values) -> ir.Value:
    """Of `array[index]`, where axes that the index leaves out count as 0. Nothing is checked."""
    kind, kinds = of.args[:2]
    index = zip(cgutils.unpack_tuple(builder, args[1]), kinds, strict=True)
    places = [context.cast(builder, place, its, types.intp) for place, its in index]
    places += [context.get_constant(types.intp, 0)] * (kind.ndim - len(places))
    array = context.make_array(kind)(context, builder, args[0])
    return cgutils.get_item_pointer(context, builder, kind, array, places)


@extending.intrinsic
def item(_: object, array: types.Array, index: types.BaseTuple) -> tuple[Signature, Code]:
    """`array[index]`, without the test for a negative index."""
    return array.dtype(array, index), lambda *call: call[1].load(_address(*call))


@extending.intrinsic
def load(_: object, array: types.Array, index: types.BaseTuple) -> tuple[Signature, Code]:
    """The values from `array[index]` on."""

    def code(context: BaseContext, builder: ir.IRBuilder, of: Signature, args: Values) -> ir.Value:
        first = _address(context, builder, of, args)
        return builder.load(builder.bitcast(first, of.return_type.vector.as_pointer()), align=4)

    return Lanes(array.dtype)(array, index), code


@extending.intrinsic
def store(
    _: object, array: types.Array, index: types.BaseTuple, values: Lanes
) -> tuple[Signature, Code]:
    def code(context: BaseContext, builder: ir.IRBuilder, of: Signature, args: Values) -> ir.Value:
        first = _address(context, builder, of, args)
        builder.store(args[2], builder.bitcast(first, values.vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(array, index, Lanes(array.dtype)), code


@extending.intrinsic
def spread(_: object, value: types.Float) -> tuple[Signature, Code]:
    """One number in every lane."""

    def code(context: BaseContext, builder: ir.IRBuilder, of: Signature, args: Values) -> ir.Value:
        first = builder.insert_element(of.return_type.vector(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return Lanes(value)(value), code


def _builtin(name: str) -> Code:
    def code(context: BaseContext, builder: ir.IRBuilder, of: Signature, args: Values) -> ir.Value:
        vector = of.return_type.vector
        full_name = f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}"
        kind = ir.FunctionType(vector, [vector] * len(args))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), args)

    return code


@extending.intrinsic
def sqrt(_: object, values: Lanes) -> tuple[Signature, Code]:
    return values(values), _builtin("sqrt")


@extending.intrinsic
def copysign(_: object, sizes: Lanes, signs: Lanes) -> tuple[Signature, Code]:
    return sizes(sizes, sizes), _builtin("copysign")


def _define(operation: Callable[..., object], instruction: str) -> None:
    extending.type_callable(operation)(
        lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None
    )
    extending.lower_builtin(operation, Lanes, Lanes)(
        lambda context, builder, of, args: getattr(builder, instruction)(*args, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
