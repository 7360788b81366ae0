"""Fractional cover: the shares of classes that have many spectra each."""

from functools import partial

from xglmm._arguments import number
from xglmm.methods.settings import Setting

SETTINGS = (
    Setting(
        "shore",
        "from 0 to 1 (the default), how far a pixel beside open water may be part water. Give 0 "
        "if the image's pixels are not neighbours on the ground.",
        1.0,
        partial(number, most=1),
        spatial=True,
    ),
)
