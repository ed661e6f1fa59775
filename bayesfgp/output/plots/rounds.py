"""How a study's answer settled."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfgp.data.files.units import units_for, with_units
from bayesfgp.output.plots import style
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

if TYPE_CHECKING:
    from bayesfgp.studies import Study

# A ratio of the largest value to the least, beyond which the late rounds would look like one line.
_DECADES = 30


def figure_name(study: "Study", question: str, name: str) -> str:
    """One of a question's figures, with its units. An optimum has those of its objective."""
    if (emulator := study._loop.fitter.latest) is None:
        return name
    objective = question.partition(" ")[2] or emulator._layout.name
    return with_units(name, units_for(objective if name == "optimum" else name, emulator.units))


def rounds(
    study: "Study", name: str | None = None, *, question: str | None = None, ax: Axes | None = None
) -> Axes:
    """A study's answer and its 95% interval in each round, against the number of runs.

    Parameters
    ----------
    study : Study
    name : str, optional
        What to draw: a figure of the answer, such as a parameter, or "doubt". By default, the first there is.
    question : str, optional
        As `study.rounds` has it. By default, the latest.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not (every := study._loop.rounds):
        raise InputError("The study has had no rounds yet. Ask it a question first.")
    questions = dict.fromkeys(one.question for one in every)
    asked = every[-1].question if question is None else match_name(question, questions, what="question")
    own = [one for one in every if one.question == asked]
    names = [*own[-1].figures, "doubt"]
    name = names[0] if name is None else match_name(name, names, what="figure of this question")
    is_doubt = name not in own[-1].figures
    own = [one for one in own if is_doubt or name in one.figures]
    values = np.array([[one.doubt] if is_doubt else one.figures[name] for one in own])
    values[~np.isfinite(values)] = np.nan
    ax, runs = style.axes(ax), [one.runs for one in own]
    if values.shape[1] == 3:
        ax.vlines(runs, values[:, 1], values[:, 2], color=style.BLUE, alpha=0.35, linewidth=4)
    ax.plot(runs, values[:, 0], "o-", color=style.BLUE, markersize=4)
    if is_doubt:
        line = ax.axhline(own[-1].tolerance, color=style.RED, linestyle="--", linewidth=1)
        style.legend(ax, [(line, "tolerance")])
    positive = values[values > 0]
    if len(positive) and not (values < 0).any() and (is_doubt or positive.max() > _DECADES * positive.min()):
        ax.set_yscale("log")
    style.label(ax, "runs", figure_name(study, asked, name))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return ax
