"""The spectra of a large library, made comparable with each other on some bands.

Such a library mixes instruments, so its spectra cover different ranges. A few short ones must not
cost all the others their bands.
"""

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm.library.alignment import align
from xglmm.library.classes import members
from xglmm.library.resampling import resample

# A judgement: a spectrum may have this share of bands filled in. More keeps more, on less evidence.
_BRIDGED = 0.1


def candidates(library: xr.DataArray, target: xr.DataArray, usable: np.ndarray) -> xr.DataArray:
    """Every member that can compete, without gaps, with its class in `member_of`.

    They are on those of the `usable` bands of `target` that most of them cover, whose positions
    are in the coordinate `position`.
    """
    everyone = members(library)
    spectra = align(_in_range(everyone, target), target)
    measured = ~np.isnan(spectra.values)
    in_play = measured[usable].any(axis=0)
    bands = np.flatnonzero(usable & (2 * measured.sum(axis=1) > in_play.sum()))
    if len(bands) < 2:
        said = "Fewer than two usable bands are covered by most of the library's spectra."
        fix = "Check its wavelengths, or choose the spectra that cover the range with $names=."
        raise ValueError(Message(said, fix, names=...))
    spectra = spectra.isel(band=bands).assign_coords(position=("band", bands))
    spectra = spectra.isel(endmember=measured[bands].mean(axis=0) >= 1 - _BRIDGED)
    if not spectra.size:
        said = "The library's spectra share too few bands. Choose some with $names=."
        raise ValueError(Message(said, names=...))
    if lost := sorted(set(everyone["member_of"].values) - set(spectra["member_of"].values)):
        warn(f"These cover too few of the bands, and are not considered: {listed(lost, 6)}.")
    return _bridged(spectra).drop_vars("good_band", errors="ignore")


def _in_range(spectra: xr.DataArray, target: xr.DataArray) -> xr.DataArray:
    """Without those that cover no band of `target`, unless that is all of them."""
    if "wavelength" not in spectra.coords or "wavelength" not in target.coords:
        return spectra
    gapped = np.isnan(spectra.values).any(axis=0)
    own, wanted = (array["wavelength"].values.astype(float) for array in (spectra, target))
    apart = np.zeros(len(gapped), bool)
    apart[gapped] = np.isnan(resample(spectra.values[:, gapped], own, wanted)).all(axis=0)
    return spectra if apart.all() else spectra.isel(endmember=~apart)


def _bridged(spectra: xr.DataArray) -> xr.DataArray:
    along = spectra.coords.get("wavelength", spectra["position"]).values
    order, values = np.argsort(along), spectra.values.copy()
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        gaps = np.isnan(values[:, column])
        known = order[~gaps[order]]
        values[gaps, column] = np.interp(along[gaps], along[known], values[known, column])
    return spectra.copy(data=values)
