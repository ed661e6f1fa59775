"""The HTML page about an emulator or a calibration. Users call `em.report` and `cal.report`."""

from bayesfgp.output.report.page import display, write

__all__ = ["display", "write"]
