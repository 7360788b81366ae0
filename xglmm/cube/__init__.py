"""A labelled cube: its dimensions, bands, grid, units and masks."""
