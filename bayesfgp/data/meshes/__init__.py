"""Meshes: their cells, reading values between their nodes, and their files."""
