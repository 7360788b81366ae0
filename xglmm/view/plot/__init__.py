"""The figures behind the accessor's `plot_*` methods."""
