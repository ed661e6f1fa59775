"""Compiled steps of estimation."""
