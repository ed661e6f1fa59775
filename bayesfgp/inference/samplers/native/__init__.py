"""The C functions that nutpie calls."""
