"""Each public call says what it takes and gives, and its example runs."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp import data, sklearn
from bayesfgp.experiments import CalibrationSpecification
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.matched import HistoryMatch
from bayesfgp.output.export import Exported
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions.function import Function
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.questions.sensitivity.ranking import Indices
from bayesfgp.questions.validation.scores import Validation

# Users get these from methods, and never call the class.
RESULTS = [
    Prediction,
    Function,
    Exported,
    Validation,
    Optimum,
    Front,
    HistoryMatch,
    Indices,
    bf.sensitivity.Sobol,
    bf.sensitivity.Shapley,
    bf.sensitivity.Probability,
    bf.sensitivity.Propagation,
]
RESULTS += [bf.Emulator, bf.Calibration, bf.Specification, CalibrationSpecification]
# The manual shows only these of their methods.
SOME = {bf.Space: ["from_toml"], bf.Functional: ["basis"], Diagnostics: []}


def public():
    """From a name to each function, class and method that the manual lists."""
    modules = [bf.design, bf.kernels, bf.plots, bf.priors, bf.sensitivity, bf.structures, bf.trends, sklearn]
    named = [getattr(module, name) for module in (bf, *modules) for name in module.__all__]
    found = {}
    for one in filter(callable, [*named, *RESULTS, data.load_runs]):
        found[one.__name__ if inspect.isclass(one) else f"{one.__module__}.{one.__name__}"] = one
        is_whole = one in [*RESULTS, sklearn.EmulatorRegressor, bf.Study]
        for name in vars(one) if is_whole else SOME.get(one, []):
            if (
                inspect.isroutine(getattr(one, name, None))
                and callable(getattr(one, name))
                and name[0] != "_"
            ):
                found[f"{one.__name__}.{name}"] = getattr(one, name)
    return found


PUBLIC = public()
WITH_EXAMPLES = [name for name, one in PUBLIC.items() if ">>>" in (one.__doc__ or "")]


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_call_describes_its_parameters_and_its_result(name):
    call = PUBLIC[name]
    text, is_class = inspect.getdoc(call), inspect.isclass(call)
    assert text
    if call in RESULTS or (is_class and issubclass(call, Exception)):
        return
    heads = re.findall(r"^([\w*, ]+?)(?: :.*)?$", section(text, "Parameters"), re.MULTILINE)
    described = {one.strip("* ") for head in heads if head[0] != " " for one in head.split(",")}
    signature = inspect.signature(call)
    assert {*signature.parameters} - {"self"} <= described
    assert is_class or signature.return_annotation is None or section(text, "Returns")


@pytest.fixture(scope="module")
def names():
    """What the API page says that every example may use."""
    ball = bf.load_example("ball_drop")
    em = bf.fit(ball.inputs, ball.outputs, method="map", seed=1)
    return {"bf": bf, "np": np, "pd": pd, "ball": ball, "em": em}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), dict(names), name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted and not result.failed
