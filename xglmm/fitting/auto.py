"""What `method="auto"` decides: the method, and whether the library must move to the scene."""

import numpy as np
import xarray as xr

from xglmm._messages import listed, warn
from xglmm.fitting.endmembers import Reference
from xglmm.library.adaptation import adapted
from xglmm.library.classes import members
from xglmm.methods import settings_of
from xglmm.methods.settings import LOOP, NORM, Settings
from xglmm.spectra.sample import Sample

# From so many members in the median class, they show how it varies better than a scene can.
_FEWEST_MEMBERS = 4


def choose_method(library: xr.DataArray | None, given: Settings) -> str:
    """A setting that only one of the two has decides. Endmembers from the scene go to "bayes"."""
    of_bayes = [
        n for n, one in settings_of("bayes").items() if n in given and one not in (*LOOP, NORM)
    ]
    if "reference" in given and of_bayes:
        raise ValueError(
            f"reference is for 'cover', and {listed(of_bayes)} for 'bayes'. Leave one out."
        )
    if "reference" in given:
        return "cover"
    if of_bayes or library is None:
        return "bayes"
    sizes = np.unique_counts(members(library)["member_of"].values.astype(str)).counts
    return "cover" if len(sizes) > 1 and np.median(sizes) >= _FEWEST_MEMBERS else "bayes"


def adapt(reference: Reference, sample: Sample, bands: np.ndarray) -> tuple[Reference, list[str]]:
    """The endmembers to use, and the names of those that were moved towards the scene."""
    pixels = sample.on_bands(bands).image.reshape(len(bands), -1)
    found = adapted(reference.library.values[bands], pixels[:, ~np.isnan(pixels).any(axis=0)])
    if names := [reference.names[k] for k in found]:
        warn(
            f"The scene's pure pixels all miss the library's {listed(names)} in the same way, as "
            "when a library is from another instrument, so those spectra are moved towards the "
            "pixels. They are in `endmembers`. To keep the library as it is, use method='bayes'."
        )
    return reference.replacing(found, bands), names
