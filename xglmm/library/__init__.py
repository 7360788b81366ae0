"""A spectral library: its forms, its classes, and how it is made to fit a cube."""
