"""How far a run in windows is from the whole scene's answer."""

import warnings

import numpy as np
from measuring import SHARED, scene, table

import xglmm

METHODS = ("glmm", "elmm", "plmm", "bayes")
WEIGHTS = ("lambda_a", "lambda_psi", "alpha")


def scenes():
    """Each with the side of its windows. The last is too large for `fit` to see all of it."""
    hysu = xglmm.open_cube(SHARED / "hysu" / "DLR_HySU_HS_full.tif")
    library = xglmm.open_endmembers(SHARED / "hysu" / "DLR_HySU_HS_library.lib") / 1e4
    yield "HySU", hysu.compute(), library, 62, True
    for side, bands, is_varied in ((160, 60, True), (320, 40, False)):
        cube, library = scene(side, side, bands)
        yield f"DC1 {side}²", cube.compute(), library, side // 2, is_varied


def with_gaps(cube, side):
    """A cloud where four windows meet, a dead line, and 2% of the pixels at random."""
    y, x = np.ogrid[: cube.sizes["y"], : cube.sizes["x"]]
    gaps = (np.hypot(y - side, x - side - 4) < 10) | (x == side // 2)
    gaps |= np.random.default_rng(0).random(gaps.shape) < 0.02
    return cube.copy(data=np.where(gaps[..., None], np.nan, cube.values))


def compare(cube, library, side, **options):
    """The exact run's settings, and the cells of a row."""
    exact = xglmm.unmix(cube, library, layout="fused", **options)
    cut = xglmm.unmix(cube, library, window=side, **options)
    error = cut["abundances"].values - exact["abundances"].values
    assert np.array_equal(np.isnan(error), exact["abundances"].isnull())
    step = max(np.nanmax(abs(np.diff(error, axis=axis).take(side - 1, axis))) for axis in (0, 1))
    iterations = f"{cut.sizes['iteration']} of {exact.sizes['iteration']}"
    return exact.attrs, (
        iterations,
        cut.attrs["halo"],
        *map("{:.1e}".format, (np.nanmax(abs(error)), step)),
    )


def rows():
    for name, cube, library, side, is_varied in scenes():
        for method in METHODS:
            settings, cells = compare(cube, library, side, method=method)
            yield name, method, "defaults", *cells
            if is_varied:
                gappy = with_gaps(cube, side)
                heavy = {weight: 4 * settings[weight] for weight in WEIGHTS if weight in settings}
                for case, weights in (("gaps", {}), ("gaps, 4× weights", heavy)):
                    cells = compare(gappy, library, side, method=method, **weights)[1]
                    yield name, method, case, *cells


def accuracy():
    header = ["scene", "method", "case", "iterations", "halo", "largest error", "step at an edge"]
    with warnings.catch_warnings(action="ignore", category=xglmm.UnmixingWarning):
        table(header, rows())
