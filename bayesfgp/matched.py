"""The history match that users hold."""

from typing import Any

from bayesfgp.questions.calibration import history
from bayesfgp.questions.calibration.field.measurements import measurements
from bayesfgp.questions.calibration.history import HistoryMatch
from bayesfgp.support.types import TableLike


def history_match(emulator: Any, field: TableLike, described: dict[str, Any], **options: Any) -> HistoryMatch:
    notes: list[str] = []
    del options["after"], options["constraints"]
    measured = measurements(emulator._fit, field, notes, **described)
    return history.history_match(emulator._fit, measured, notes, **options)
