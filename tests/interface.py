"""The public interface as plain data. `python -m tests.interface` prints it, to be kept when a release is made."""

import inspect
import json
from functools import cache
from importlib import import_module

import numpy as np
import typer

import bayesfgp as bf
from bayesfgp.cli import app

MODULES = ["data", "sklearn"]


@cache
def _results():
    """One of each kind of object that methods return. Their classes are public, but their paths are not."""
    ball = bf.load_example("ball_drop")
    emulator = bf.fit(ball.inputs, ball.outputs, method="map", kernel="matern52", seed=1)
    match = emulator.history_match(ball.field, "drag", noise=0.1, points=8, threshold=1e3)
    return {
        "Prediction": emulator.predict(ball.inputs),
        "Validation": emulator.loo(),
        "Diagnostics": emulator.diagnostics,
        "Optimum": emulator.optimize(draws=4),
        "Sobol": emulator.sobol(draws=2),
        "Propagation": emulator.propagate(draws=2),
        "Shapley": emulator.shapley(draws=2),
        "Probability": emulator.probability("time > 4", draws=2, points=256),
        "HistoryMatch": match,
    }


def _parameters(function):
    """[name, kind, default] for each argument. A required one has no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [one.name, one.kind.name] + ([] if one.default is one.empty else [repr(one.default)])
        for one in parameters
    ]


def _members(owner, name, found):
    kind = owner if inspect.isclass(owner) else type(owner)
    for key in dir(owner):
        definer = next((base for base in kind.__mro__ if key in vars(base)), kind)
        if not key.startswith("_") and definer.__module__.startswith("bayesfgp"):
            value = inspect.getattr_static(kind, key, None)
            found[f"{name}.{key}"] = _parameters(value) if inspect.isfunction(value) else []


def _walk(owner, name, found):
    if inspect.ismodule(owner):
        for key in owner.__all__:
            _walk(getattr(owner, key), f"{name}.{key}", found)
        return
    found[name] = _parameters(owner) if callable(owner) else []
    if inspect.isclass(owner):
        _members(owner, name, found)


def names():
    """From each public name to its arguments."""
    found = {}
    _walk(bf, "bf", found)
    for module in MODULES:
        _walk(import_module(f"bayesfgp.{module}"), f"bayesfgp.{module}", found)
    for name, result in _results().items():
        _members(result, name, found)
    # Users get these from `fit`, `specify`, `calibrate` and `load`, and never call the class.
    return found | {"bf.Emulator": [], "bf.Specification": [], "bf.Calibration": []}


def commands():
    """For each command: its arguments in order, and each flag with its default."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one.param_type_name == "option"]
        found[name] = {
            "arguments": [[one.name, one.required] for one in arguments],
            "flags": {
                flag: "required" if one.required else repr(np.asarray(one.default).tolist())
                for one in options
                for flag in (*one.opts, *one.secondary_opts)
            },
        }
    return found


if __name__ == "__main__":
    print(json.dumps({"names": names(), "commands": commands()}, ensure_ascii=False))
