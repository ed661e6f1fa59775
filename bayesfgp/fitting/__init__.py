"""A whole fit, from checked runs to what an emulator holds."""
