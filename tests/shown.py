"""Small results for the tests of plots, summaries and reports. Each is unmixed once."""

from functools import cache

import numpy as np
import xarray as xr
from affine import Affine

import xglmm
from tests.cube_files import composed
from xglmm.cube.canonical import as_cube
from xglmm.cube.georeferencing import grid_mapping

NAMES = ["$\\bad{ $", "_tree", "<script>alert(1)</script> & 水"]
UTM = Affine(30, 0, 400_000, 0, -30, 5_800_000)
ROTATED = composed(Affine.translation(400_000, 5_800_000), Affine.rotation(30), Affine.scale(2, -2))
BAD_BANDS = [10, 11, 12]


def placed(cube, crs="EPSG:32633", transform=UTM):
    return as_cube(cube.assign_coords(spatial_ref=grid_mapping(crs, transform)))


@cache
def scene():
    """A cube of 8 × 10 pixels, without data at (0, 0), and its library."""
    library = xglmm.synthetic.analytic_spectra().isel(band=slice(0, None, 4))
    made = xglmm.synthetic.dc1(library, shape=(8, 10), correlation_length=1.5).compute()
    cube = made["cube"].copy()
    cube[0, 0] = np.nan
    return placed(cube), made["endmembers"].assign_coords(endmember=NAMES)


@cache
def unmixed(method="glmm", **options):
    cube, library = scene()
    if method not in ("fcls", "scls"):
        options |= {"max_iter": 3, "tol": 0}
    excluded = tuple(cube["wavelength"].values[[BAD_BANDS[0], BAD_BANDS[-1]]])
    return xglmm.unmix(
        cube, library, method=method, exclude_wavelengths=excluded, **options
    ).compute()


def as_stored(result):
    return result.drop_vars(["local_endmembers", "reconstruction"])


def of_abundances(values, crs=None, transform=None):
    """A result that has only these (..., y, x, endmember) abundances."""
    dims = ("time", "y", "x", "band")[-np.ndim(values) :]
    maps = xr.DataArray(np.asarray(values, np.float32), dims=dims)
    maps = maps if transform is None else placed(maps, crs, transform)
    names = [f"m{number}" for number in range(maps.sizes["band"])]
    maps = maps.rename(band="endmember").assign_coords(endmember=names)
    return xr.Dataset({"abundances": maps}, attrs={"method": "fcls"})
