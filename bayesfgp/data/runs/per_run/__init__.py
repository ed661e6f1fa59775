"""Outputs that come as one file or folder a run."""
