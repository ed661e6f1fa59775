"""A Numba whose private parts have changed, made by editing its source in memory as it is imported."""

import re
import sys
from importlib.machinery import SourceFileLoader

# For each kind of change, the patterns to replace throughout Numba, which itself keeps working.
CHANGES = {
    "nothing": {},
    "a class is gone": {r"\bJITCodeLibrary\b": "OtherLibrary"},
    "a method is renamed": {r"\b_finalize_final_module\b": "_finish"},
    "a method has another parameter": {
        r"def _optimize_final_module\(self\)": "def _optimize_final_module(self, level)",
        r"self\._optimize_final_module\(\)": "self._optimize_final_module(3)",
    },
    "an attribute that we set is renamed": {r"\b_shared_module\b": "_for_linking"},
    "an attribute that we read is renamed": {r"\bfunc_qualname\b": "full_name"},
    "the options are gone": {r"\b(_nrt|forceinline|no_cpython_wrapper|no_cfunc_wrapper)\b": r"other_\1"},
}


def change_numba(kind):
    assert "numba" not in sys.modules
    usual = SourceFileLoader.get_code

    def get_code(loader, name):
        if name.partition(".")[0] != "numba":
            return usual(loader, name)
        source = edited = loader.get_source(name)
        for pattern, replacement in CHANGES[kind].items():
            edited = re.sub(pattern, replacement, edited)
        return usual(loader, name) if edited == source else compile(edited, loader.path, "exec")

    SourceFileLoader.get_code = get_code
