"""Hand kernels a named tuple of arrays as one pointer.

Numba would otherwise unpack every array at each call from Python, and spell out every shape and stride at
each call between kernels. For a `World` that is about a quarter of a single environment's step.
"""

from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.cgutils import intp_t
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from alloc_env.core.compiling.jit import COMPILING

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


class _Reference(int):
    """The address of a table that has, for each array in turn, its address, shape and strides."""

    arrays: Any  # it keeps both alive
    table: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return refer, (self.arrays,)  # a copy has other addresses


def refer(arrays: Arrays) -> Arrays:
    """What kernels can use in place of `arrays`, and Python cannot."""
    if not COMPILING:
        return arrays
    table = np.array([word for a in arrays for word in (a.ctypes.data, *a.shape, *a.strides)], np.intp)
    reference = _Reference(table.ctypes.data)
    reference.arrays = arrays
    reference.table = table
    return cast(Arrays, reference)


class _ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        self.fields = dict(zip(target.fields, target.types, strict=True))
        super().__init__(f"reference to {target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:
        return kind.fields.get(name)


def _unbox(kind: _ReferenceType, reference: Any, unboxing: Any) -> Any:
    return NativeValue(unboxing.pyapi.long_as_voidptr(reference))


def _load_field(context: Any, builder: Any, kind: _ReferenceType, address: Any, name: str) -> Any:
    field = kind.fields[name]
    table = builder.bitcast(address, intp_t.as_pointer())
    first = sum(1 + 2 * before.ndim for before in kind.target.types[: kind.target.fields.index(name)])
    words = [builder.load(builder.gep(table, [intp_t(first + k)])) for k in range(1 + 2 * field.ndim)]
    for word in words:  # so that the compiler need not read them again after each write to an array
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    for size in words[1 : 1 + field.ndim]:  # and knows that no size is negative
        size.set_metadata("range", builder.module.add_metadata([intp_t(0), intp_t(2**62)]))
    array = context.make_array(field)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(words[0], array.data.type),
        shape=words[1 : 1 + field.ndim],
        strides=words[1 + field.ndim :],
        itemsize=context.get_abi_sizeof(context.get_data_type(field.dtype)),
        meminfo=None,
    )
    return array._getvalue()


typeof_impl.register(_Reference)(lambda reference, context: _ReferenceType(numba.typeof(reference.arrays)))
register_model(_ReferenceType)(models.OpaqueModel)
unbox(_ReferenceType)(_unbox)
lower_getattr_generic(_ReferenceType)(_load_field)
