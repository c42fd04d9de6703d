"""A Numba dispatcher that optimizes a call tree once, at its root.

Numba optimizes each function together with a copy of all that it calls, and makes machine code of the lot, so a loop
six calls deep is compiled seven times. Here a function that a kernel calls is only translated, as a part.
"""

import copy
import functools
import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core import types
from numba.core.caching import Cache, CompileResultCacheImpl
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, compile_result
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering

from ee_gym.compiling.lowering import PartLowering
from ee_gym.compiling.references import as_passed


class _WholeLibrary(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._pass_builder())

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # a part: private, so that no unused copy is kept
                function.linkage = llvm.Linkage.internal
        builder = self._pass_builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _pass_builder(self) -> Any:
        # Most loops run over a few users. Unrolling them doubles the code and makes it slower.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = True, False, False
        tuning.loop_interleaving = True
        return llvm.create_pass_builder(self._codegen._tm, tuning)


class _PartLibrary(_WholeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Pipeline(Compiler):
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [(PartLowering if step is NativeLowering else step, name) for step, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        state = self.state
        is_part = state.flags.no_compile = state.flags.no_cpython_wrapper
        state.library = (_PartLibrary if is_part else _WholeLibrary)(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and searching them for garbage takes a tenth of its time
        try:
            result = super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()
        if is_part:  # callers look a function up by its entry point, and a part has none
            result = result._replace(entry_point=object())
            state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _PartFormat(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return "part-" + super().get_filename_base(fullname, abiflags)

    def reduce(self, cres: Any) -> Any:
        description = copy.copy(cres.fndesc)
        description.typemap = description.calltypes = None  # they do not pickle, and callers need neither
        return cres.signature, description, cres.library._final_module.as_bitcode()

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        signature, description, bitcode = payload
        library = _PartLibrary(target_context.codegen(), description.qualname)
        library._final_module = llvm.parse_bitcode(bitcode)
        library._finalize_final_module()
        return compile_result(entry_point=object(), signature=signature, fndesc=description, library=library)


class _PartCache(Cache):
    _impl_class: Any = _PartFormat


class _Part(CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([*map(as_passed, args)], {name: as_passed(kws[name]) for name in kws})

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class Kernel(CPUDispatcher):
    """What `compiled` returns. Python and other kernels may both call it."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        options = {**targetoptions, "nopython": True, "no_cpython_wrapper": False}
        super().__init__(py_func, locals, options, pipeline_class=_Pipeline)

    @functools.cached_property
    def _part(self) -> _Part:
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Part(self.py_func, self.locals, options, pipeline_class=_Pipeline)

    def cache_part(self) -> None:
        """Keep the translation on disk too, for a caller that is compiled in another process."""
        part: Any = self._part
        part._cache = _PartCache(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)
