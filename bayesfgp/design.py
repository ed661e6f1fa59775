"""Choose where to run the simulator (`create`, `nested`), judge the choice (`quality`) and make the runs (`run`)."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesfgp.study.design.fidelities import nested
    from bayesfgp.study.design.measures import quality
    from bayesfgp.study.design.methods import create
    from bayesfgp.study.running.batch import run

__all__ = ["create", "nested", "quality", "run"]

# Imported on first use: scipy.stats is slow to load, and a worker that runs the simulator needs none.
_HOMES = {
    "create": "design.methods",
    "nested": "design.fidelities",
    "quality": "design.measures",
    "run": "running.batch",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"bayesfgp.study.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
