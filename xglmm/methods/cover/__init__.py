"""Fractional cover: the shares of classes that have many spectra each."""

from xglmm.methods.settings import Setting, unchecked

SETTINGS = (
    Setting(
        "reference",
        "known fractions at some pixels, to learn from and to calibrate the intervals by: a raster "
        "like the abundances, points or polygons, or a finer map of classes.",
        check=unchecked,
        parse=str,
        metavar="FILE",
    ),
)
