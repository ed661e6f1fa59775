"""The file format: one netCDF file, with no pickle."""
