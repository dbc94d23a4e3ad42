"""Passing named tuples between compiled functions by address.

numba passes a tuple as all the words of all its arrays, some hundreds for ours. Generating that
code takes most of the time of a compilation, and running it much of the time of a short step.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, gep_inbounds
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    """The address of a named tuple on a kernel's stack. It has the tuple's attributes.

    An attribute that is a named tuple itself is a reference too.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target.name}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        # Short, but distinct for each layout: cached kernels share helpers of the same name.
        return f"ref_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        fields = kind.target.fields
        if name not in fields:
            return None
        field = kind.target[fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field_address = gep_inbounds(builder, address, 0, index)
    if isinstance(kind.target[index], types.BaseNamedTuple):
        return field_address
    field = builder.load(field_address)
    # A tuple never changes, so loops that write to its arrays need not read it again.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@intrinsic
def take_address(typing_context: Any, kind: Any) -> Any:
    """Return a reference to a named tuple."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = alloca_once_value(builder, args[0])
        # An empty barrier, so that no invariant load can be moved before the tuple is stored.
        barrier = ir.FunctionType(slot.type, [slot.type])
        return builder.asm(barrier, "", "=r,0,~{memory}", [slot], side_effect=True)

    return _Reference(kind)(kind), generate
