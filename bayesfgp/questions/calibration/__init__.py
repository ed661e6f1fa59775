"""Calibration against measurements, history matching, and the emulator as a PyTensor expression."""
