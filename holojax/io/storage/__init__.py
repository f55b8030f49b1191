"""Stored results: netCDF and MATLAB files, written whole or not at all."""
