"""Datasets as Zarr groups that are whole or say so. Results and models are stored this way."""
