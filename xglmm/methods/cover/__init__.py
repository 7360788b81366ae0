"""Fractional cover: the shares of classes that have many spectra each."""

from functools import partial

from xglmm._arguments import number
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
    Setting(
        "reference_layer",
        "the layer or sheet of the reference, in a file that has several.",
        check=unchecked,
        parse=str,
    ),
    Setting(
        "shore",
        "from 0 to 1 (the default), how far a pixel beside open water may be part water. Give 0 "
        "if the image's pixels are not neighbours on the ground.",
        1.0,
        partial(number, most=1),
        spatial=True,
    ),
)
