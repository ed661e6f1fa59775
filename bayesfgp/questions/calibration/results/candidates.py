"""Which further measurements would teach most, by how much of the targets' variance a regression on them removes.

The targets and the candidates' latent values are written as loadings on the same independent factors: one for each
posterior draw's mean, and a few for its paths about that mean. A measurement then shrinks the factors' covariance.
"""

import numpy as np
import pandas as pd

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Categorical
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.calibration.field.cells import Columns, every_value
from bayesfgp.questions.calibration.field.likelihoods import latent_noise
from bayesfgp.questions.calibration.field.places import read_places
from bayesfgp.questions.calibration.results.noise import systematic_variance
from bayesfgp.questions.calibration.results.predictive import Predictive
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.checks import check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import match_name
from bayesfgp.support.types import TableLike

_PATHS = 3  # for each draw. The 1,200 then give a variance to about 4%.
_MOST_POINTS, _MOST_VALUES = 2000, 40_000  # the loadings of so many values take half a gigabyte


def _loadings(reality: Predictive, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean (N, M) of the latent values, and their loadings (factors, N, M)."""
    count = len(reality.p)
    found = np.empty((1 + _PATHS, count, len(x), len(reality.columns)))
    for k, normal in reality.normals(x, np.arange(count)):
        found[0, k] = normal.moments()[0]
        found[1:, k] = (normal.paths(_PATHS, rng) - found[0, k]) / np.sqrt(_PATHS)
    mean = found[0].mean(axis=0)
    found[0] -= mean
    found /= np.sqrt(count)
    return mean, found.reshape(-1, *mean.shape)


def _greedy(candidates: Array, targets: Array, count: int) -> tuple[list[int], list[float]]:
    """The order in which to take `candidates` (C, factors, m), in units of their noise; and what each then removes."""
    chosen, gains, size = list[int](), list[float](), candidates.shape[2]
    for _ in range(count):
        across = candidates.mT @ targets
        explained = np.sum(
            across * np.linalg.solve(candidates.mT @ candidates + np.eye(size), across), axis=(1, 2)
        )
        explained[chosen] = -np.inf
        chosen, gains = [*chosen, int(explained.argmax())], [*gains, float(explained.max())]
        ways, sizes, _ = np.linalg.svd(candidates[chosen[-1]], full_matrices=False)
        shrunk = ways * (1 - 1 / np.sqrt(1 + sizes**2))
        candidates, targets = (own - shrunk @ (ways.T @ own) for own in (candidates, targets))
    return chosen, gains


def _rank(
    reality: Predictive,
    x: Array,
    cells: IntArray,
    wanted: Array | tuple[Array, IntArray],
    count: int,
    rng: np.random.Generator,
) -> tuple[list[int], list[float]]:
    """The best `count` candidates, each given those before it, and the share of the variance that each removes.

    Candidate c measures the columns `cells[c]` at x[c]. What is `wanted` is some parameters' draws (draws, d), or the
    prediction at some points and columns.
    """
    points = np.vstack([x, wanted[0]]) if isinstance(wanted, tuple) else x
    site, firsts = number_sites(points + 0.0)
    if len(firsts) > _MOST_POINTS or len(firsts) * len(reality.columns) > _MOST_VALUES:
        raise InputError(
            f"These are {len(firsts):,} settings of {len(reality.columns):,} values each. There may be "
            f"{_MOST_POINTS:,} settings and {_MOST_VALUES:,} values in all. Give fewer candidates, or a column for "
            "the index."
        )
    mean, loadings = _loadings(reality, points[firsts], rng)
    sd = np.sqrt(np.mean(reality.noise_sd(points[firsts]) ** 2, axis=0))
    noise = latent_noise(reality.kind, sd, mean) + systematic_variance(reality.problem, mean, reality.columns)
    at = site[: len(x), None], cells
    if isinstance(wanted, tuple):
        targets = loadings[:, site[len(x) :, None], wanted[1]].reshape(len(loadings), -1)
    else:
        targets = np.pad(wanted - wanted.mean(axis=0), ((0, len(loadings) - len(wanted)), (0, 0)))
    norms = np.linalg.norm(targets, axis=0)
    targets = targets[:, norms > 0] / norms[norms > 0] / np.sqrt(np.sum(norms > 0))
    return _greedy(np.moveaxis(loadings[:, *at] / np.sqrt(noise[at]), 0, 1), targets, count)


def suggest(
    result: Result,
    k: int,
    candidates: TableLike,
    count: int,
    parameters: object,
    prediction: TableLike | None,
    seed: int,
) -> pd.DataFrame:
    """See `Calibration.suggest_measurements`, for part k."""
    part, unknowns, notes = result.parts[k], result.unknowns, list[str]()
    field, layout = part.field, part.problem.layout
    if parameters is not None and prediction is not None:
        raise InputError("Give either `parameters` or `prediction`, not both.")
    places = [read_places(candidates, field, layout, np.column_stack([field.output, field.index]), notes)]
    if prediction is not None:
        places.append(read_places(prediction, field, layout, every_value(layout), notes))
    if check_count(count, "count") > len(places[0].x):
        raise InputError(
            f"`count` is {count}, but there are only {len(places[0].x)} candidates. Give more of them."
        )
    for note in notes:
        warn(note)
    part.fit.warn_of(np.vstack([one.x for one in places]), ignoring=field.roles.parameters)
    flat = [one.values.reshape(-1, one.values.shape[-1]) for one in places]
    distinct, which = np.unique(np.vstack(flat), axis=0, return_inverse=True)
    cells = [
        own.reshape(len(one.x), -1)
        for one, own in zip(places, np.split(which.ravel(), [len(flat[0])]), strict=False)
    ]
    columns = Columns.at(part.problem.posterior, layout, distinct[:, 0].astype(np.int64), distinct[:, 1:])
    if prediction is None:
        names = unknowns.names if parameters is None else as_list(parameters)
        chosen = [unknowns.names.index(match_name(name, unknowns.names, what="parameter")) for name in names]
        draws = [result.flat[result.kept][:, [j]] for j in chosen]
        is_level = [isinstance(unknowns.parameters[j].item, Categorical) for j in chosen]
        wanted = np.hstack(
            [
                1.0 * (own == np.unique(own)) if level else own
                for own, level in zip(draws, is_level, strict=True)
            ]
        )
    reality = Predictive.of(result, k, "reality", columns)
    order, gains = _rank(
        reality,
        places[0].x,
        cells[0],
        wanted if prediction is None else (places[1].x, cells[1]),
        count,
        make_rng(seed),
    )
    table = places[0].table.iloc[order].rename_axis("candidate")
    table.attrs = {"score": gains}
    return table
