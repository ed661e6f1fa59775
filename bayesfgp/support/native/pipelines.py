"""Numba's compiler, changed so that each function is optimised once, where it is used.

Numba would optimise each function and make machine code of it, and do both again in each of its callers, and in
theirs. Here a function that only compiled code calls is kept as LLVM code, and its last caller does the work.

That caller also keeps its copies to itself. Under Numba's weak names, they could give way to another caller's copies,
whose sums are in another order. NUTS would then take one path after compiling, and another from the cache.

This relies on private parts of Numba. `linking.py` lists them, and imports this module only if they are all there.
"""

from typing import ClassVar

from llvmlite.binding import Linkage, ModuleRef, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from bayesfgp.support.progress import announce_compiling

_MANGLED = "_ZN"  # begins the name of each function that Numba compiled
_OURS = f"{_MANGLED}8bayesfgp"
# Functions in one library, counting those that are called. So few take little time to optimise.
_FEW = 9


class _Executable(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_MANGLED):
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _Linkable(JITCodeLibrary):
    _final_module: ModuleRef

    def _optimize_final_module(self) -> None:
        """Set the functions aside for the callers. Only the variables that Numba writes to are left to compile."""
        own = [one for one in self._final_module.functions if one.name.startswith(_OURS)]
        if len(own) <= _FEW:  # short loops run faster if they are vectorised before they are inlined
            super()._optimize_final_module()
        whole = self._shared_module = self._final_module
        for function in whole.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        variables = [str(one) for one in whole.global_variables if one.linkage == Linkage.common]
        self._final_module = parse_assembly("\n".join(variables))
        self._final_module.triple = whole.triple
        self._final_module.data_layout = whole.data_layout


class _Compiler(Compiler):
    library: ClassVar[type[JITCodeLibrary]]

    def define_pipelines(self) -> list[object]:
        announce_compiling()  # Numba comes here only when its cache has nothing
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class SelfContained(_Compiler):
    """For a function that calls its own copies and no others."""

    library = _Executable


class ForLinking(_Compiler):
    """For a function that has no machine code of its own."""

    library = _Linkable
