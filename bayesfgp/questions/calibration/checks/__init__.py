"""Whether a calibration can be believed: each measurement predicted from the others, and the tests that rest on that."""
