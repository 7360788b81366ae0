"""Names for spectra, from their closest matches in a library."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xglmm._arguments import choice, whole_number
from xglmm.cube.usable_bands import excluded
from xglmm.fitting.options import Ranges
from xglmm.library.candidates import candidates
from xglmm.library.canonical import as_library
from xglmm.library.matching import absorptions, angles, feature_fits

# The weights of the angles between spectra and between their absorptions. A judgement: the latter
# are wider, and a third keeps them from deciding alone.
_WEIGHTS = {"both": (1, 1 / 3), "angle": (1, 0), "features": (1e-9, 1)}


def identify(
    library: Any,
    reference: Any,
    *,
    count: int = 3,
    method: Literal["both", "angle", "features"] = "both",
    exclude_wavelengths: Ranges | None = None,
) -> pd.DataFrame:
    """Find the closest matches for each spectrum of a library.

    Parameters
    ----------
    library
        The spectra to name.
    reference
        The library to search, on any bands and in any units. A class is as close as its closest
        member.
    count
        How many matches to give for each spectrum.
    method
        Rank by the angle between the spectra, by their absorption features with the continuum
        removed, or by both.
    exclude_wavelengths
        (lowest, highest) ranges in nm to leave out. (0, 2000) leaves the features of clays.

    Returns
    -------
    pandas.DataFrame
        A row for each `endmember` and `rank`, from 1, with the `match`, its closest `member`, the
        `angle` in radians, and `feature_fit`, a correlation that is 1 for the same absorptions.
    """
    count = whole_number("count", count)
    by_angle, by_features = _WEIGHTS[choice("method", method, _WEIGHTS)]
    library = as_library(library)
    usable = ~np.isnan(library.values).all(axis=1)
    if exclude_wavelengths is not None:
        usable &= ~excluded(library, exclude_wavelengths)
    known = candidates(as_library(reference, library.sizes["band"]), library, usable)
    along = known.coords.get("wavelength", known["position"]).values.astype(float)
    tables, depths = [], {}
    for spectrum in library.isel(band=known["position"].values).T:
        measured = _measured(spectrum)
        values, others = spectrum.values[measured], known.values[measured]
        if (key := measured.tobytes()) not in depths:
            depths[key] = absorptions(others, along[measured])
        fits = feature_fits(absorptions(values[:, None], along[measured])[:, 0], depths[key])
        apart = angles(values, others)
        order = np.argsort(by_angle * apart + by_features * np.arccos(fits.clip(-1, 1)))
        labels = {"match": known["member_of"].values, "member": known["endmember"].values}
        table = pd.DataFrame({**labels, "angle": apart, "feature_fit": fits}).iloc[order]
        table = table.drop_duplicates("match").head(count)
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        table.insert(0, "endmember", spectrum["endmember"].item())
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _measured(spectrum: xr.DataArray) -> np.ndarray:
    measured = ~np.isnan(spectrum.values)
    if measured.sum() < 2 or not spectrum.values[measured].any():
        raise ValueError(
            f"Endmember {spectrum['endmember'].item()!r} is all zeros, or has under two bands in "
            "the reference's range, so it has no shape to match. Leave it out."
        )
    return measured
