"""What follows from the draws of a calibration: its trace, its predictions, and the questions put to it."""
