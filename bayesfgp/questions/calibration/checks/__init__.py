"""Whether a calibration can be believed: each measurement predicted from the others, and the tests of that."""
