"""What is unknown in a calibration of one or several experiments, and what is believed of it beforehand."""
