"""Whether the cheap runs should have a say in what is predicted of the finest fidelity."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesfgp.auto.failures.markers import find_markers
from bayesfgp.auto.models.scores import finest_loss
from bayesfgp.auto.plan import KEPT, Plan
from bayesfgp.auto.records import Remark
from bayesfgp.data.runs import Runs
from bayesfgp.model.options import Options
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing

_FEWEST_RUNS = 3  # of the finest: one to leave out, and two for a mean and a variance
# Over n runs, errors that are r times smaller raise the likelihood by about rⁿ. The link must win by these odds, since
# it has more ways to fit a few runs by accident. That asks for 0.27 of the loss from 3 runs, and 0.88 from 30.
_ODDS = 50.0


def _apart(plan: Plan, why: str) -> Plan:
    runs = plan.runs
    assert runs.whole is not None and runs.space.fidelity is not None
    cheap = count(len(runs.whole) - len(runs.whole.finest), "cheap run")
    name = runs.space.fidelity.name
    note = f"The finest level of {name!r} was fitted without the {cheap}."
    if plan.options.link == "auto":
        note += " They did not clearly help. `update` will try them again, and link=True insists on them."
    # A marker of failure may be all that spoilt them.
    if marked := [one for one in find_markers(runs.whole) if one.row not in runs.whole.finest]:
        labels = listing(runs.whole.labels[sorted({one.row for one in marked})].tolist())
        text = (
            f"The cheap runs labelled {labels} seem to hold a marker of failure. If so, give it in `missing`."
        )
        plan = replace(plan, remarks=(*plan.remarks, Remark("failures", text, warns=True)))
    return plan.decide("fidelities", "apart", why, [note])


def choose_link(
    runs: Runs, options: Options, plan_for: Callable[[Runs], Plan], context: Context, *, was_apart: bool
) -> Plan:
    """The plan for all the runs, with their fidelities linked by ρ; or else the plan for the finest runs alone.

    Each has its own scales, trend and models. So the second is just what a user with no cheap runs would get.
    """
    if options.link is False or was_apart:
        return _apart(plan_for(runs.finest_alone()), KEPT)
    linked = plan_for(runs)
    n = len(linked.runs.finest)
    why = f"To judge the cheap runs needs a fit without them, to {_FEWEST_RUNS} or more that differ."
    if linked.kept is not None:
        why = KEPT
    elif options.link == "auto" and linked.is_open("fidelities") and linked.blend and n >= _FEWEST_RUNS:
        with suppress(InputError, np.linalg.LinAlgError):  # the trend, say, needs the cheap runs
            if (alone := plan_for(runs.finest_alone())).blend:
                own, other = (finest_loss(next(iter(one.blend)), context) for one in (linked, alone))
                with np.errstate(all="ignore"):
                    ratio, needed = np.divide(own, other), _ODDS ** (-1 / n)
                why = (
                    f"With the cheap runs, fine runs left out have {ratio:.2g} times the loss of a fit without them. "
                    f"Under {needed:.2g} is a clear gain."
                )
                if ratio > needed:
                    return _apart(alone, why)
    return linked.decide("fidelities", "linked", why)
