"""Shorter LLVM code, with the same meaning, for what kernels are mostly made of.

Numba goes through the stack for each variable and each array entry, and leaves LLVM to clean up. Writing, parsing
and cleaning that code is half of the time that a kernel takes to compile.
"""

from collections import Counter
from typing import Any

from numba.core import cgutils, errors, ir, ir_utils, lowering, types
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from ee_gym.compiling.references import Reference

# About three loops. A longer function that takes a reference is cheap to call, and LLVM would optimize it again in
# each caller that took it in.
_MOST_INLINED_BLOCKS = 12


class _Lower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """What is set once, in the first block, is known everywhere and needs no stack slot."""
        super()._find_singly_assigned_variable()
        names = {at: [line.target.name for line in block.find_insts(ir.Assign)] for at, block in self.blocks.items()}
        counts = Counter(name for block in names.values() for name in block)
        if not self.func_ir.func_id.is_generator:
            self._singly_assigned_vars |= {name for name in names[min(names)] if counts[name] == 1}

    def extract_function_arguments(self) -> Any:
        """Nothing writes to a tuple. Told so, LLVM reads a field once and not in each round of a loop."""
        arguments = super().extract_function_arguments()
        for kind, argument in zip(self.fndesc.argtypes, arguments, strict=True):
            if isinstance(kind, Reference):
                argument.add_attribute("noalias")
                record = self.context.get_value_type(kind.target)
                argument.attributes.dereferenceable = self.context.get_abi_sizeof(record)
                argument.attributes.align = self.context.get_abi_alignment(record)
                if len(self.blocks) > _MOST_INLINED_BLOCKS and not self.fndesc.inline:
                    self.function.attributes.add("noinline")
        return arguments

    def pre_lower(self) -> None:
        returned = self.context.data_model_manager[self.fndesc.restype].traverse_types()
        if any(isinstance(kind, Reference) for kind in returned):
            raise errors.TypingError("A kernel cannot return a tuple that it was handed by reference.")
        super().pre_lower()

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # otherwise there is nothing to release
            super().delvar(name)

    def lower_assign(self, ty: Any, inst: Any) -> Any:
        """A call finds its kernel by type. Numba would also load the kernel's address, which cannot be cached."""
        if isinstance(ty, types.Dispatcher) and isinstance(inst.value, ir.Global):
            return self.context.get_dummy_value()
        return super().lower_assign(ty, inst)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        """Start a loop over a range without a step: that needs no division, and cannot fail."""
        if expr.op != "getiter" or self.typeof(expr.value.name) != types.range_state64_type:
            return super().lower_expr(resty, expr)
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, expr.value)
        if not self._is_range_without_step(call):
            return super().lower_expr(resty, expr)
        builder, span = self.builder, self.loadvar(expr.value.name)
        start, stop = builder.extract_value(span, 0), builder.extract_value(span, 1)
        count = builder.select(builder.icmp_signed(">", stop, start), builder.sub(stop, start), stop.type(0))
        iterator = self.context.make_helper(builder, resty)
        iterator.iter, iterator.count = (cgutils.alloca_once_value(builder, each) for each in (start, count))
        iterator.stop, iterator.step = stop, stop.type(1)
        return iterator._getvalue()

    def _is_range_without_step(self, call: Any) -> bool:
        if not isinstance(call, ir.Expr) or call.op != "call" or call.vararg:
            return False
        return getattr(self.typeof(call.func.name), "typing_key", None) is range and len(call.args) < 3

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        address = self._address(value, index)
        if address is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, self.builder.load(address), signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> None:
        address = self._address(target_var, index_var)
        if address is None:
            super().lower_setitem(target_var, index_var, value_var, signature)
        else:
            self.builder.store(self._cast_var(value_var, self.typeof(target_var.name).dtype), address)

    def _address(self, array_var: Any, index_var: Any) -> Any:
        """The address of one number in a contiguous array, or None for any other kind of indexing."""
        kind, index_kind = self.typeof(array_var.name), self.typeof(index_var.name)
        if self.context.enable_boundscheck or not _is_plain_array(kind):
            return None
        several = isinstance(index_kind, types.BaseTuple)
        if [types.unliteral(each) for each in (index_kind if several else [index_kind])] != [types.intp] * kind.ndim:
            return None
        builder, field = self.builder, self.context.data_model_manager[kind].get_field_position
        array, index = self.loadvar(array_var.name), self.loadvar(index_var.name)
        offset = None
        for axis in range(kind.ndim):
            at = builder.extract_value(index, axis) if several else index
            length = builder.extract_value(array, [field("shape"), axis])
            at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, length), at)
            offset = builder.add(builder.mul(offset, length, flags=["nsw"]), at, flags=["nsw"]) if axis else at
        return builder.gep(builder.extract_value(array, field("data")), [offset], inbounds=True)


def _is_plain_array(kind: Any) -> bool:
    if type(kind) is not types.Array:
        return False
    return kind.layout == "C" and kind.aligned and kind.ndim > 0 and isinstance(kind.dtype, types.Number)


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    """Stands in for Numba's own lowering pass."""

    _name = "ee_gym_lowering"
    lowering_class = _Lower
