"""What particular programs write, rewritten as the plain tables that the general parser reads."""

from bayesfgp.data.files.exports import (
    ansys,
    assignments,
    comsol,
    dakota,
    fortran,
    grace,
    netlogo,
    openfoam,
    r,
)
from bayesfgp.data.files.exports.export import Export

_READERS = (
    comsol.table,
    dakota.tabular,
    netlogo.behavior_space,
    grace.xvg,
    openfoam.post_processing,
    ansys.design_points,
    ansys.fluent_report,
    r.with_row_names,
    assignments.named_values,
    fortran.touching_fields,
)


def recognise(source: str, lines: list[str]) -> Export | None:
    """The lines as a plain table, if they are the export of a program that needs such help."""
    return next(filter(None, (reader(source, lines) for reader in _READERS)), None)
