"""Export: an emulator's mean, sd and band as a file that needs nothing of this package."""

import os
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from bayesfgp.data.files import atomic_path, check_writable
from bayesfgp.output.export import inputs, trees
from bayesfgp.output.export.draws import SHARE, Probed, growing
from bayesfgp.output.export.outputs import mixture_part
from bayesfgp.output.export.predictor import Part
from bayesfgp.output.export.subject import Subject
from bayesfgp.support.arrays import Array, IntArray, evenly
from bayesfgp.support.checks import band_tail, check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import PathLike
from bayesfgp.version import __version__

# In widths of the band. The first is promised, and the second aimed at, which leaves room for points unlike the probes.
_PROMISED, _AIMED = 0.05, 0.025
# Bytes of numbers: what any mailbox takes, and half of what an ONNX file can hold.
_SMALL, _LARGEST = 5e6, 1e9
_PROBED_OUTPUTS, _CHECKED_EVERY = 64, 3  # so that choosing the draws takes seconds
_VALUES_AT_ONCE = 250_000  # in the predictor's largest array, which then stays in the processor's cache


@dataclass(frozen=True)
class Exported:
    """A file that `export` wrote.

    Attributes
    ----------
    path : Path
    size : int
        In bytes.
    draws, all_draws : int
        How many posterior draws it keeps, and how many `predict` uses.
    difference : float
        At 95% of the values that were tried, its mean and both ends lie within this share of the band's width of those
        of `predict`.
    """

    path: Path
    size: int
    draws: int
    all_draws: int
    difference: float

    def __repr__(self) -> str:
        within = (
            f"{max(100 * self.difference, 0.01):.2g}%" if self.difference < 1 else f"{self.difference:.0%}"
        )
        return (
            f"Wrote {self.path} ({self.size / 1e6:,.2f} MB), with {self.draws} of the {self.all_draws} draws. Of its "
            f"means and ends, {SHARE:.0%} lie within {within} of the band's width of those of `predict`."
        )


def _kind_of_file(path: PathLike) -> Any:
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
    if suffix == ".py":
        from bayesfgp.output.export.python_file import PythonFile

        return PythonFile
    if suffix != ".onnx":
        raise InputError(f"Cannot export to {path!s:.200}: end the name in .onnx, or in .py for NumPy.")
    try:
        from bayesfgp.output.export.onnx_file import OnnxFile
    except ImportError as error:
        raise InputError(
            f"Writing ONNX needs the library {error.name}. Install it with: pip install 'bayesfgp[onnx]'"
        ) from None
    return OnnxFile


class _Draws(dict[int, Part]):
    """The subject's draws, each made when it is first wanted."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def __missing__(self, s: int) -> Part:
        return self.setdefault(s, self._subject.draw(s))

    def exceed(self, chosen: IntArray, size: float) -> bool:
        return any(total > size for total in accumulate(trees.size(self[s]) for s in chosen))


def _check_size(size: int) -> None:
    if size > _LARGEST:
        raise InputError(
            f"The file would hold over {_LARGEST / 1e9:g} GB, since each draw keeps a matrix of runs × runs for each "
            "Gaussian process. Give fewer `draws`, or fit with structure='shared' or to fewer runs."
        )


def _chosen(draws: _Draws, choosing: Probed, checking: Probed, most: int | None) -> tuple[IntArray, Array]:
    """The draws to keep, and their weights."""
    every = np.arange(len(choosing.mixture.loc))
    if len(every) <= most if most else not draws.exceed(every, _SMALL):
        _check_size(sum(trees.size(draws[s]) for s in range(len(every))))
        return every, np.full(len(every), 1 / len(every))
    for step, (chosen, weights) in enumerate(growing(choosing), 1):
        _check_size(sum(trees.size(draws[s]) for s in chosen))
        if len(chosen) == most:
            break
        is_due = most is None and step % _CHECKED_EVERY == 0 and draws.exceed(chosen, _SMALL)
        if is_due and checking.difference_of(chosen, weights) <= _AIMED:
            break
    return chosen, weights


def _model(subject: Subject, draws: list[Part], weights: Array, dof: Array, scales: Any, tail: float) -> Part:
    """All that the predictor reads."""
    posterior, size, blend = subject.posterior, subject.layout.size, trees.stacked_by_form(draws)
    order = np.concatenate([places for places, _ in blend])
    model = subject.shared() | mixture_part(scales, dof[order], weights[order], tail)
    model |= {
        "blend": [own | {"count": len(places)} for places, own in blend],
        "encoding": inputs.encoding(posterior.space, subject.inputs, subject.held),
        "widening": inputs.widening(posterior.beyond, posterior.space.width),
        "constant": posterior.constant,
        "extra": posterior.extra_variance,
        "outputs": size,
    }
    a_point = [array.size for key, array in trees.arrays(model) if key in ("sites", "rows", "across")]
    a_point.append(2 * len(draws) * size * (1 if scales.is_identity else len(model["nodes"])))
    return model | {"rows": max(_VALUES_AT_ONCE // max(a_point), 1)}


def _about(subject: Subject, level: float, draws: int, difference: float) -> Part:
    layout = subject.layout
    return {
        "written_by": f"bayesfgp {__version__}",
        "predicts": subject.what,
        "inputs": inputs.described(subject.inputs),
        "held": subject.held_values,
        "outputs": [{"name": name, "units": layout.units.get(name, "")} for name in layout.output_names],
        "index": [
            {"name": dim, "units": layout.units.get(dim, ""), "points": points.tolist()}
            for dim, points in layout.axes.items()
        ],
        "shape": layout.shape,
        "level": level,
        "draws": draws,
        "difference": difference,
        "cautions": subject.cautions,
    }


def export(subject: Subject, path: PathLike, level: float, most: int | None) -> Exported:
    """Write the file, having run it against `predict`. Whatever goes wrong, no part of one is left."""
    kind, tail, layout = _kind_of_file(path), band_tail(level), subject.layout
    most = None if most is None else check_count(most, "draws")
    check_writable(path)
    subject.check()
    rng, outputs = make_rng(subject.fit.seed, 1), evenly(np.arange(layout.size), _PROBED_OUTPUTS)
    with one_blas_thread():
        draws = _Draws(subject)
        # Whatever cannot be exported is refused here, before the work.
        _check_size(trees.size(draws[0]) * min(subject.n_draws, most or _CHECKED_EVERY))
        points = [subject.probes(rng) for _ in range(3)]
        choosing, checking, judging = (Probed(subject.mixture(x, outputs), tail) for x in points)
        chosen, weights = _chosen(draws, choosing, checking, most)
        whole = subject.mixture(points[0][:1], np.arange(layout.size))
        model = _model(subject, [draws[s] for s in chosen], weights, whole.dof[chosen], whole.scales, tail)
        rows = inputs.as_numbers(subject.posterior.space, subject.inputs, points[2])
        file = kind(model, layout.shape, rows.shape[1])
        difference = judging.difference(file(rows)[:, :, outputs])
    if not np.isfinite(difference):
        raise InputError(
            "The exported arithmetic overflows for this emulator, so nothing was written. Use `save`."
        )
    content = file.content(_about(subject, float(level), len(chosen), difference))
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    result = Exported(Path(path), len(content), len(chosen), subject.n_draws, difference)
    if difference > _PROMISED:
        cure = (
            "Give more `draws`, or leave that out."
            if len(chosen) < subject.n_draws
            else "Where that matters, use `save`."
        )
        warn(f"{result} That is more than a twentieth. {cure}")
    return result
