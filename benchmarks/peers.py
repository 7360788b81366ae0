"""Three packages that unmix, each called on (N, L) pixels. They are in the extra `peers`."""

import numpy as np
import xarray as xr


def fractional_cover(pixels):
    """DEA's. Reflectance from green to the second short-wave band, as green, dry and bare."""
    from fc.fractional_cover import fractional_cover

    names = "green", "red", "nir", "swir1", "swir2"
    counts = (1e4 * pixels.T[:, None].repeat(2, axis=1)).round().astype(np.int16)
    tile = xr.Dataset(
        {
            name: (("y", "x"), band, {"nodata": -999})
            for name, band in zip(names, counts, strict=True)
        },
        {"y": [1.0, 0.0], "x": np.arange(len(pixels), dtype=float)},
    ).odc.assign_crs("EPSG:3577")
    return fractional_cover(tile)[["PV", "NPV", "BS"]].to_dataarray().values[:, 0].T / 100


def fractionalcover3(image):
    """JRSRP's network, of Landsat's six bands as (band, y, x). It gives bare, green and dry."""
    from fractionalcover3 import data
    from fractionalcover3.unmixcover import unmix_fractional_cover

    return unmix_fractional_cover(image, fc_model=data.get_model())


def pysptools(pixels, spectra):
    """FCLS, with (band, endmember) spectra."""
    from pysptools.abundance_maps.amaps import FCLS

    return FCLS(pixels.astype(float), spectra.T.astype(float))
