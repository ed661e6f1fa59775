"""One calibration once more, with an emulator that has more runs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space.relearning import recoded
from bayesfgp.questions.calibration.options import Described, Stated
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.errors import InputError


def restated(result: Result, priors: Mapping[Any, object] | None, constraints: object) -> Stated:
    """The options of a calibration, with other `priors` or `constraints` if they are given."""
    asked = result.asked
    if asked is None and priors is None:
        raise InputError(
            "This calibration does not record its model, since it is from an earlier release or you added to that "
            "model. Give its `priors` again, or priors={} for the defaults, and its `constraints` if it had any."
        )
    if asked is not None:
        if (priors := asked.priors if priors is None else priors) is None:
            raise InputError(
                "This calibration has priors that a file cannot hold. Give them again in `priors`."
            )
        if constraints is None and asked.constraints:
            rows = np.array(asked.constraints)
            constraints = pd.DataFrame(rows[:, :-1], columns=result.unknowns.names), rows[:, -1]
    inference, draws = "joint" if result.joint else "modular", asked.emulator_draws if asked else None
    return Stated(None, result.separate, result.pooled, priors, constraints, inference, draws)


def redescribed(result: Result, old: Fit, new: Fit) -> dict[str, Described]:
    """The experiments with their measurements as they were read, and the `new` emulator in place of the `old`."""
    experiments = {}
    for part in result.parts:
        fit, field = (new if part.fit is old else part.fit), part.field
        # An update may take up or give up the cheap runs, and the finest fidelity then has another code.
        space = fit.runs.space
        x = space.at_finest(recoded(field.x, field.roles.space, space))
        field = replace(field, roles=replace(field.roles, space=space), x=x)
        experiments[part.name] = Described(fit, field, part.with_discrepancy, {}, part.notes)
    return experiments
