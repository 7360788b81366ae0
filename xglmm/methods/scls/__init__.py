"""Scaled constrained least squares: one brightness for each pixel."""

SETTINGS = ()
