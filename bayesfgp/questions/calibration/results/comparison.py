"""Rival calibrations of the same measurements, ranked by how well they predict each from the others."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.errors import InputError, warn


def compare_results(results: Mapping[Hashable, Result]) -> pd.DataFrame:
    """See `bf.compare`. The measurements are paired by their values, so rivals may group and order them differently."""
    measured, densities, rows = [], {}, {}
    for name, result in results.items():
        values = np.hstack([[part.field.y, part.field.side] for part in result.parts])
        order, misfit = np.lexsort(values), result.misfit
        measured.append(values[:, order])
        densities[name] = np.concatenate([one.log_densities for one in misfit.each])[order]
        rows[name] = {
            "log_evidence": result.log_evidence,
            "misfit": misfit.size,
            "matches": not misfit.doubts,
        }
        for note in misfit.rough:
            warn(f"{name!r}: {note} Its elpd may be too high.")
    if not all(np.array_equal(one, measured[0]) for one in measured):
        raise InputError("To be compared, calibrations must have been made against the same measurements.")
    ranked = sorted(densities, key=lambda name: -densities[name].sum())
    gaps = np.array([densities[ranked[0]] - densities[name] for name in ranked])
    errors = np.sqrt(gaps.shape[1] * gaps.var(axis=1, ddof=1)) if gaps.shape[1] > 1 else np.nan
    table = pd.DataFrame(
        {"elpd": [densities[name].sum() for name in ranked]}, pd.Index(ranked, name="calibration")
    )
    return table.assign(difference=gaps.sum(axis=1), difference_se=errors).join(
        pd.DataFrame([rows[name] for name in ranked], table.index)
    )
