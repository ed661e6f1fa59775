"""What users ask of an emulator: validation, sensitivity, calibration and optimisation."""
