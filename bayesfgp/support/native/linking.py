"""Which pipelines compile the package: ours, if Numba still has the private parts that they need, or else its own.

Numba's own take longer to compile the same arithmetic, and may add up a sum in another order. The parts are checked
by reading Numba's functions. A trial compilation would slow every import.
"""

import inspect
from pkgutil import resolve_name

# What `pipelines.py` relies on, under numba.core: each method's parameters (None if they do not matter), and the names
# that it must use. An override is only called while Numba's own code still uses its name.
_METHODS = {
    "codegen:JITCodeLibrary.__init__": ("self codegen name", "_final_module _shared_module"),
    "codegen:JITCodeLibrary.enable_object_caching": ("self", ""),
    "codegen:JITCodeLibrary.finalize": ("self", "_optimize_final_module _finalize_final_module"),
    "codegen:JITCodeLibrary._optimize_final_module": ("self", "_final_module"),
    "codegen:JITCodeLibrary._finalize_final_module": ("self", "_final_module"),
    "codegen:JITCodeLibrary._get_module_for_linking": ("self", "_shared_module"),
    "compiler:Compiler.__init__": (None, "state library targetctx"),
    "compiler:Compiler._compile_core": ("self", "define_pipelines state func_id func_qualname"),
    "compiler:Compiler.define_pipelines": ("self", ""),
    "cpu:CPUContext.codegen": ("self", ""),
}
# The options of `numba.njit` that `jit.py` gives, and that Numba does not promise to keep.
_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")


def _find(path: str) -> object:
    try:
        return resolve_name(f"numba.core.{path}")
    except (ImportError, AttributeError):
        return None


def _is_unchanged(method: object, parameters: str | None, names: str) -> bool:
    if not inspect.isfunction(method):
        return False
    is_called_alike = parameters in (None, " ".join(inspect.signature(method).parameters))
    return is_called_alike and set(names.split()) <= set(inspect.unwrap(method).__code__.co_names)


# The methods that this Numba has dropped or changed, and the options that it lacks.
CHANGED = [path for path, expected in _METHODS.items() if not _is_unchanged(_find(path), *expected)]
CHANGED += [option for option in _OPTIONS if _find(f"cpu:CPUTargetOptions.{option}") is None]

# Each is given to Numba as a `pipeline_class`, where None means its own.
SelfContained: type | None = None
ForLinking: type | None = None
if not CHANGED:
    from bayesfgp.support.native import pipelines

    SelfContained, ForLinking = pipelines.SelfContained, pipelines.ForLinking
