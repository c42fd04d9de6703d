"""Passing a named tuple between kernels as one pointer.

Numba passes a tuple field by field, and an array as seven or more values, so a call that hands on a solver's forty
arrays takes it longer to compile than most loops do.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model

TupleType = TypeVar("TupleType", bound=type)

_RECORDS: set[type] = set()


def by_reference(record: TupleType) -> TupleType:
    """Mark a `NamedTuple`. A kernel that another hands it to may read its fields and pass it on, and nothing else."""
    _RECORDS.add(record)
    return record


class TuplePointer(types.Type):
    """A pointer to a named tuple in a caller's frame."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        """What tells two references apart; names do not, since two modules may each have a `Scratch`."""
        return self.target


def as_passed(kind: Any) -> Any:
    """The type in which one kernel hands a value to another. Numba would compile the callee for each constant."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple) and kind.instance_class in _RECORDS:
        return TuplePointer(kind)
    return types.unliteral(kind)


@register_model(TuplePointer)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: TuplePointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = TuplePointer

    def generic_resolve(self, kind: TuplePointer, name: str) -> Any:  # type: ignore[override]
        fields = kind.target.fields
        return as_passed(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(TuplePointer)
def _read_field(context: Any, builder: Any, kind: TuplePointer, pointer: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, place)
    if isinstance(as_passed(kind.target[place]), TuplePointer):
        return address
    value = builder.load(address)
    if context.enable_nrt:
        context.nrt.incref(builder, kind.target[place], value)
    return value


@lower_cast(types.BaseNamedTuple, TuplePointer)
def _take_address(context: Any, builder: Any, source: Any, kind: TuplePointer, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)
