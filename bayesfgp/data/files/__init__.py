"""Bytes to a labelled table, and back."""

from bayesfgp.data.files.cells import to_matrix, to_numbers
from bayesfgp.data.files.table import read_table
from bayesfgp.data.files.writing import atomic_path, check_writable, write_csv

__all__ = ["atomic_path", "check_writable", "read_table", "to_matrix", "to_numbers", "write_csv"]
