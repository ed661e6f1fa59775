"""Bytes to a labelled table, and back."""

from bayesfgp.files.cells import to_matrix, to_numbers
from bayesfgp.files.table import read_table
from bayesfgp.files.writing import atomic_path, check_writable, write_csv

__all__ = ["atomic_path", "check_writable", "read_table", "to_matrix", "to_numbers", "write_csv"]
