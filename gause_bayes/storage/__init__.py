"""Fits to and from netCDF files."""
