"""The choice of `method="auto"`."""

import numpy as np
import xarray as xr

from xglmm._messages import listed
from xglmm.library.classes import members
from xglmm.methods import settings_of
from xglmm.methods.settings import LOOP, NORM, Settings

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
