"""Errors, checks, names, progress, parallel tasks, and what differs between versions of libraries."""
