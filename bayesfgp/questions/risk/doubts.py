"""What to know before trusting a small probability."""

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.questions.risk.margins import STEERED, Margins
from bayesfgp.questions.risk.rare import Rare, some_points
from bayesfgp.questions.risk.search import FEWEST
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.sampled import shares
from bayesfgp.support.arrays import evenly
from bayesfgp.support.checks import make_rng
from bayesfgp.support.names import count, listing

# The share of an event that may lie beyond the runs on any one side, as an idle input's tails do.
_STRAYS = 0.1
_NOTABLE_NOISE = 0.01  # of the variance among the runs


def table_notes(analysis: Analysis, rows: float | None, subject: str) -> tuple[list[str], str | None]:
    """How far into the tail each table of draws can speak; and a warning, if the `subject` rests on too few `rows`."""
    measure, notes = analysis.measure, []
    for table in measure.tables:
        names = listing(dict.fromkeys(measure.space.names[k] for k in measure.owners[table.columns]))
        notes.append(
            f"The table of {names} is worth at most {count(round(table.size), 'independent draw')}, and so speaks for "
            f"their tails down to a probability of about {min(FEWEST / table.size, 1):.1g}."
        )
    if rows is None:
        return notes, None
    support = f"about {count(round(rows), 'row')}" if rows else "no row"
    return notes, (
        f"{subject} lies further into the tail than the table of draws can speak for: it rests on "
        f"{support}. The interval allows for that. Give more draws; or, if you will vouch for its tails, a "
        "distribution fitted to them."
    )


def beyond_runs(fit: Fit, rare: Rare, subject: str) -> list[str]:
    """Warnings, if the `subject` depends on inputs of which the runs say little."""
    x = some_points(rare, rare.happens, make_rng(fit.seed))
    x = np.clip(x, *np.quantile(x, [_STRAYS, 1 - _STRAYS], axis=0, method="nearest"))
    where = "lies" if rare.happens.any() else "comes nearest"
    doubt = fit.design.extrapolation(x) or fit.design.in_gaps(x) or fit.design.on_empty_side(x)
    text = f"{subject} {where} beyond the runs. {doubt} The `suggest` of `em.probability` says where to run."
    return [*filter(None, [doubt and text, fit.among_failures(x)])]


def noise_notes(margins: Margins) -> list[str]:
    """Of noise that is left out, or only partly searched."""
    posterior = margins.analysis.posterior
    if margins.noise is not None:
        if (rest := margins.noise.shape[1] - STEERED) <= 0:
            return []
        return [
            f"The noise varies in {rest + STEERED} ways, of which the search follows the {STEERED} largest. It could "
            "miss a rare event that the others cause alone."
        ]
    x = posterior.x[evenly(np.arange(len(posterior.x)), 64)]
    noise = np.mean([posterior.noise_variance(s, x) for s in posterior.spaced(4)], axis=(0, 1))
    signal = posterior.thinned(1).mean(x)[0].var(axis=0)
    if shares(noise, noise + signal).mean() <= _NOTABLE_NOISE:
        return []
    return [
        "The runs are noisy, and this is of the mean of repeated runs. For the chance in one run, give noise=True."
    ]
