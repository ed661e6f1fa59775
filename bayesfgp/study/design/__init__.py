"""Designs: where to run the simulator before there is any emulator."""
