"""What parts and references need of Numba's lowering. Variables, loops and indexing are left to Numba."""

from typing import Any

from numba.core import errors, ir, lowering, types
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from ee_gym.compiling.references import TuplePointer


class _Lower(lowering.Lower):
    def extract_function_arguments(self) -> Any:
        """Nothing writes to a tuple. Told so, LLVM reads a field once and not in each round of a loop."""
        arguments = super().extract_function_arguments()
        for kind, argument in zip(self.fndesc.argtypes, arguments, strict=True):
            if isinstance(kind, TuplePointer):
                argument.add_attribute("noalias")
                record = self.context.get_value_type(kind.target)
                argument.attributes.dereferenceable = self.context.get_abi_sizeof(record)
                argument.attributes.align = self.context.get_abi_alignment(record)
        return arguments

    def pre_lower(self) -> None:
        returned = self.context.data_model_manager[self.fndesc.restype].traverse_types()
        if any(isinstance(kind, TuplePointer) for kind in returned):
            raise errors.TypingError("A kernel cannot return a tuple that it was handed by reference.")
        super().pre_lower()

    def lower_assign(self, ty: Any, inst: Any) -> Any:
        """A call finds its kernel by type. Numba would also load the kernel's address, which cannot be cached."""
        if isinstance(ty, types.Dispatcher) and isinstance(inst.value, ir.Global):
            return self.context.get_dummy_value()
        return super().lower_assign(ty, inst)


@register_pass(mutates_CFG=True, analysis_only=False)
class PartLowering(NativeLowering):
    """Stands in for Numba's own lowering pass."""

    _name = "ee_gym_lowering"
    lowering_class = _Lower
