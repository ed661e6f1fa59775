"""The HTML page about an emulator, a calibration or a history match. Users call their `report`."""

from bayesfgp.output.report.page import display, write

__all__ = ["display", "write"]
