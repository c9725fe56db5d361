"""Writes results to one netCDF file, and reads them back. docs/formats.md describes the format."""
