"""What follows from the draws of a calibration: its trace, warnings and predictions."""
