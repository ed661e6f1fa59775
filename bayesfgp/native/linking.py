"""Compiled code that rounds alike whether it was just compiled or came from the cache.

Numba gives each function optimised copies of those that it calls, under weak names. In a process that compiled the
originals, those names lead to the originals instead, whose sums are in another order. NUTS then takes another path.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from bayesfgp.support.progress import announce_compiling

_MANGLED = "_ZN"  # begins the name of each function that Numba compiled


class _Library(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_MANGLED):
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class SelfContained(Compiler):
    """Numba's compiler, for a function that calls its own copies and no others."""

    def define_pipelines(self) -> Any:
        announce_compiling()  # Numba comes here only when its cache has nothing
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()
