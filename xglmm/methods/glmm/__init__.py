"""The generalized linear mixing model: a scaling for each pixel, band and endmember."""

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
    INITIAL_ABUNDANCES,
    Setting(
        "initial_scaling",
        "where the scaling starts; by default, at each pixel's brightness.",
        check=unchecked,
    ),
)
