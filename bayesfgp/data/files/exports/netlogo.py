"""The tables of NetLogo's BehaviorSpace."""

from bayesfgp.data.files.delimited import split
from bayesfgp.data.files.exports.export import SKIPPED, Export, joined
from bayesfgp.support.errors import InputError

_RUN, _STEP = "[run number]", "[step]"


def behavior_space(source: str, lines: list[str]) -> Export | None:
    """Six lines describe the experiment. Then come the run, its settings, the step, and the reporters."""
    at = next((k for k, line in enumerate(lines[:10]) if _RUN in line[:40]), None)
    if at is None:
        return None
    separator = ";" if f"{_RUN};" in lines[at].replace('"', "") else ","
    first, *names = split(lines[at], separator)
    if first != _RUN and first != "[reporter]":
        return None
    if first != _RUN or (names and names[0].isdigit()):
        raise InputError(
            f"{source} is BehaviorSpace's spreadsheet or lists output. Run the experiment with table output."
        )
    rows = [[cell.strip('"') for cell in split(line, separator)] for line in lines[at + 1 :]]
    runs = [cells[0] for cells in rows if cells]
    results: list[str] = []
    if _STEP in names:
        # With one row a run, the step is where the run ended: a result, and not the index of a curve.
        ended_there = len(set(runs)) == len(runs)
        results = names[names.index(_STEP) + (0 if ended_there else 1) :]
    table = [joined(cells, separator) for cells in (["run", *names], *rows)]
    return Export([SKIPPED] * at + table, separator, tuple(results))
