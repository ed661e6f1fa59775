"""An exported emulator as one Python file: the source of the predictor, with the model's numbers after it."""

import ast
import base64
import inspect
import io
import json
from pprint import pformat
from types import ModuleType

import numpy as np

from bayesfgp.output.export import predictor, standalone
from bayesfgp.output.export.predictor import Part
from bayesfgp.output.export.trees import mapped
from bayesfgp.support.arrays import Array

_HEAD = '''"""An emulator exported by bayesfgp. It needs Python 3.10 or later, and NumPy.

    result = predict([[0.3, 0.5], [0.6, 0.5]])    # or a dict or a DataFrame, by the inputs' names
    result["mean"], result["sd"], result["lower"], result["upper"]

ABOUT says what the inputs and outputs are, and how far this file is from the emulator that it came from.
"""
'''
_PREDICT = '''
def predict(inputs: Any) -> dict[str, Any]:
    """The "mean", the "sd", and the "lower" and "upper" ends of the band, each with one row a point.

    `inputs` has one row a point, in the order of ABOUT["inputs"], or is a dict or a DataFrame with those names.
    """
    return predicted(ABOUT, MODEL, inputs)
'''


def _source(module: ModuleType) -> tuple[list[str], str]:
    """A module's imports from outside this package, and all that follows its imports."""
    source = inspect.getsource(module)
    imports = [node for node in ast.parse(source).body if isinstance(node, ast.Import | ast.ImportFrom)]
    lines = [line for line in map(ast.unparse, imports) if not line.startswith("from bayesfgp")]
    return lines, "".join(source.splitlines(keepends=True)[imports[-1].end_lineno :])


def _packed(model: Part) -> str:
    """The inverse of `standalone.unpacked`."""
    arrays: list[Array] = []

    def reference(array: Array) -> dict[str, int]:
        arrays.append(array)
        return {"array": len(arrays) - 1}

    tree, file = json.dumps(mapped(reference, model)), io.BytesIO()
    np.savez_compressed(file, *arrays, tree=np.frombuffer(tree.encode(), np.uint8))
    return base64.encodebytes(file.getvalue()).decode()


class PythonFile:
    def __init__(self, model: Part, shape: tuple[int, ...], width: int) -> None:
        self._model = model

    def __call__(self, inputs: Array) -> Array:
        return standalone.evaluate(self._model, inputs)

    def content(self, about: Part) -> bytes:
        """Users' names appear only in ABOUT, as the literals that `repr` makes of plain strings."""
        (first, arithmetic), (second, reading) = _source(predictor), _source(standalone)
        imports = sorted({*first, *second}, key=lambda line: (line.startswith("from"), line))
        plain = pformat(json.loads(json.dumps(about)), width=110, compact=True, sort_dicts=False)
        numbers = f'MODEL = unpacked("""\n{_packed(self._model)}""")\n'
        return "\n".join(
            [_HEAD, *imports, f"\nABOUT = {plain}\n", _PREDICT, arithmetic, reading, "", numbers]
        ).encode()
