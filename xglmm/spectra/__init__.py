"""Pixels as a table, and what all methods assume of spectra: gaps, outliers, variability."""
