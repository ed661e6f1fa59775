"""An exported emulator as an ONNX model, which ndonnx records while it runs the predictor."""

import json
from types import SimpleNamespace
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx
import onnxruntime
import spox
import spox.opset.ai.onnx.v21 as op

from bayesfgp.output.export.predictor import Part, Predictor
from bayesfgp.output.export.standalone import RESULTS
from bayesfgp.output.export.trees import mapped
from bayesfgp.support.arrays import Array


def _matmul(left: ndx.Array, right: ndx.Array) -> ndx.Array:
    """ndonnx's own provides for empty arrays, which takes it a third of a second for each product. None is empty."""
    return ndx.asarray(op.matmul(left.unwrap_spox(), right.unwrap_spox()))


_LIBRARY = SimpleNamespace(**{**vars(ndx), "matmul": _matmul})


def _in_pieces(model: Part, inputs: spox.Var, width: int) -> list[spox.Var]:
    """The results, from a few rows at a time so that memory stays bounded. The last piece is filled up with zeros."""
    predictor = Predictor(mapped(lambda array: ndx.asarray(np.ascontiguousarray(array)), model), _LIBRARY)
    count, zero, one = op.shape(inputs, end=1), op.const([0]), op.const([1])
    size = op.max([op.min([count, op.const([model["rows"]])]), one])
    pieces = op.max([op.div(op.add(count, op.sub(size, one)), size), one])
    padded = op.pad(inputs, op.concat([zero, zero, op.sub(op.mul(pieces, size), count), zero], axis=0))

    def body(rows: spox.Var) -> list[Any]:
        rows = op.reshape(rows, op.const([-1, width]))
        return [result.unwrap_spox() for result in predictor(ndx.asarray(rows))]

    stacked = op.reshape(padded, op.concat([pieces, size, op.const([width])], axis=0))
    results = (
        op.reshape(own, op.const([-1, model["outputs"]]))
        for own in op.scan([stacked], body=body, num_scan_inputs=1)
    )
    return [op.slice(own, zero, count, zero) for own in results]


class OnnxFile:
    def __init__(self, model: Part, shape: tuple[int, ...], width: int) -> None:
        inputs = spox.argument(spox.Tensor(np.float64, ("points", width)))
        target = op.concat([op.shape(inputs, end=1), op.const(np.array(shape, dtype=np.int64))], axis=0)
        results = [op.reshape(own, target, allowzero=1) for own in _in_pieces(model, inputs, width)]
        self._graph = spox.build({"inputs": inputs}, dict(zip(RESULTS, results, strict=True)))
        for output in self._graph.graph.output:
            output.CopyFrom(
                onnx.helper.make_tensor_value_info(output.name, onnx.TensorProto.DOUBLE, ["points", *shape])
            )

    def __call__(self, inputs: Array) -> Array:
        session = onnxruntime.InferenceSession(
            self._graph.SerializeToString(), providers=["CPUExecutionProvider"]
        )
        return np.reshape(session.run(None, {"inputs": inputs}), (len(RESULTS), len(inputs), -1))

    def content(self, about: Part) -> bytes:
        self._graph.producer_name, self._graph.producer_version = about["written_by"].split()
        onnx.helper.set_model_props(self._graph, {key: json.dumps(value) for key, value in about.items()})
        return bytes(self._graph.SerializeToString())
