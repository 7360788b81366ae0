"""The endmembers of chosen pixels, from whichever variables a result has."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

# The methods whose endmembers are the scaled references, and no more.
_ONLY_SCALED = ("fcls", "scls", "bayes")


class Local(NamedTuple):
    spectra: xr.Variable
    # False where these are the scaled reference, which the model lets each pixel depart from.
    exact: bool


def reference_of(result: xr.Dataset) -> xr.DataArray:
    if "endmembers" not in result:
        raise ValueError("This plot needs the result's endmembers. Keep that variable.")
    return result["endmembers"].transpose("band", "endmember").compute()


def local_endmembers(result: xr.Dataset, pixels: Mapping[str, Any]) -> Local | None:
    """Those at the `pixels`, which index y and x, as (..., band, endmember)."""

    def at_pixels(name: str) -> xr.Variable:
        return result[name].variable.isel(pixels, missing_dims="ignore").compute()

    method = result.attrs.get("method")
    if "local_endmembers" in result:
        spectra, exact = at_pixels("local_endmembers"), True
    elif "perturbation" in result and "refined_endmembers" in result:
        spectra, exact = at_pixels("refined_endmembers") + at_pixels("perturbation"), True
    elif "scaling" in result and method != "plmm":
        scaling = at_pixels("scaling")
        if "band_group" in scaling.dims:
            # A band that is left out has the group -1, and its reference is NaN.
            scaling = scaling.isel(band_group=at_pixels("group_of_band"))
        spectra, exact = at_pixels("endmembers") * scaling, method in _ONLY_SCALED
    else:
        return None
    return Local(spectra.transpose(..., "band", "endmember"), exact)
