"""Fully constrained least squares: fixed endmembers."""

SETTINGS = ()
