"""One Gaussian process at one draw, as `Predictor.kriged` reads it."""

import numpy as np

from bayesfgp.gp.processes.terms import Terms
from bayesfgp.output.export.kernels import kernel
from bayesfgp.output.export.predictor import Part
from bayesfgp.posterior.sources import Source
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing


def _terms(terms: Terms) -> Part:
    """Each term's power of each column, and the level that it needs or −1."""
    if functions := [term.name for term in terms.terms if term.function is not None]:
        raise InputError(
            f"The trend has your function {listing(functions)}, and an exported file holds no code of yours. Fit with "
            "polynomial terms, such as trend=['a', 'a*b'], or make the function's value an input."
        )
    powers = np.zeros((1, max(len(terms), 1), terms.space.width))
    levels = np.full(powers.shape, -1.0)
    for k, term in enumerate(terms.terms):
        for column, power in term.powers:
            powers[0, k, column] += power
        for column, level in term.levels:
            levels[0, k, column] = level
    return {"powers": powers, "levels": levels}


def _with_a_row(rows: Array) -> Array:
    """A trend with no terms gets one whose coefficients are zero, since some runtimes refuse empty arrays."""
    return rows if len(rows) else np.zeros((1, rows.shape[1]))


def process(source: Source) -> Part:
    component, kriging = source.component, source.reduced.kriging
    (n, rank), loading = component.weights.shape, component.loading
    w, signs = kriging.low_rank(len(component.terms))
    *terms, nugget = (np.sum(own**2, axis=0) for own in source.loadings())
    part = {
        "kernel": kernel(kriging.correlation, kriging.x),
        "terms": _terms(component.terms),
        "beta": _with_a_row(component.beta),
        # The mean goes through the latent processes or through the runs, whichever are fewer.
        "weights": component.weights if rank <= n else np.eye(n),
        "loading": loading.matrix if rank <= n else loading.apply(component.weights),
        "of_runs": w[:n],
        "of_terms": _with_a_row(w[n:]),
        "signs": signs.T,
        "spread": np.array(terms[: len(signs)]),
        "nugget": nugget[None],
    }
    if (surface := source.log_noise) is not None:
        part["noise"] = {
            "kernel": kernel(surface.correlation, surface.anchors),
            "weights": surface.weights,
            "offset": surface.offset[None],
        }
    return part
