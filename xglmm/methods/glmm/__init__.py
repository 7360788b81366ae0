"""The generalized linear mixing model: a scaling for each pixel, band and endmember."""

from functools import partial

from xglmm._arguments import choice
from xglmm.methods.settings import INITIAL_ABUNDANCES, LOOP, NORM, Setting, positive, unchecked


def _count_or_edges(text: str) -> int | list[float]:
    try:
        return int(text) if text.isdecimal() else [float(e) for e in text.strip(",").split(",")]
    except ValueError:
        raise ValueError("it takes a count, or edges in nm such as 400,1000,2500.") from None


BAND_GROUPS = Setting(
    "band_groups",
    "share the scaling within this many runs of bands, or between these edges in nm.",
    check=unchecked,
    parse=_count_or_edges,
    metavar="COUNT|EDGES",
)
SETTINGS = (
    Setting(
        "lambda_m",
        "how closely a pixel's endmembers follow the scaled reference; by default 1.",
        1.0,
        positive,
    ),
    Setting(
        "lambda_a",
        "the smoothness of the abundances, in the cube's units squared; by default 0.02 times "
        "the mean squared endmember.",
        has_units=True,
        spatial=True,
    ),
    Setting(
        "lambda_psi",
        "the smoothness of the scaling, in the cube's units squared; by default 0.01 times the "
        "mean squared endmember.",
        has_units=True,
        spatial=True,
    ),
    NORM,
    *LOOP,
    BAND_GROUPS,
    Setting(
        "start",
        "informed (the default), by what the scene shows of each endmember's variation; plain, at "
        "SCLS, as in the paper; or pulled, at SCLS with its scale pulled towards 1, which is the "
        "default if either initial value is given.",
        check=partial(choice, choices=("informed", "plain", "pulled")),
        parse=str,
        metavar="informed|plain|pulled",
    ),
    INITIAL_ABUNDANCES,
    Setting(
        "initial_scaling",
        "where the scaling starts; by default, where `start` says.",
        check=unchecked,
    ),
)
