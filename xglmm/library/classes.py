"""Classes of spectra: each is unmixed as its mean, and carries its members along.

The members ride in the library's attributes, which xarray neither slices nor scales. So `members`
trusts them only where their mean is still a multiple of the spectrum that the library holds.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xglmm._messages import listed, warn

# A coordinate along `band`: the row of the stored members that each band came from.
MEMBER_BAND = "member_band"
MEMBER_ATTRS = ("member_names", "member_classes", "member_spectra")
# The attribute that marks the library of `land_library`.
LAND = {"library": "land"}
# Stands for NaN among the members: Zarr keeps attributes as JSON, which has none.
_GAP = -1e300
# Loose enough for a library that has been through float32.
_TOLERANCE = 1e-6


def group(spectra: xr.DataArray, labels: Iterable[object]) -> xr.DataArray:
    """The mean of each class of (band, endmember) spectra, in order of first appearance.

    A mean has a gap wherever a member has one: averaging the rest would put steps in it.
    Metadata is kept where it is the same throughout each class.
    """
    classes = [str(label) for label in labels]
    columns = _columns_by_class(classes)
    values = spectra.values
    firsts = [indices[0] for indices in columns.values()]
    varying = [
        name
        for name, coord in spectra.coords.items()
        if coord.dims == ("endmember",) and not _is_uniform(coord.values, columns.values())
    ]
    means = np.stack([values[:, indices].mean(axis=1) for indices in columns.values()], axis=1)
    return (
        spectra.drop_vars(varying)
        .isel(endmember=firsts)
        .copy(data=means)
        .assign_coords({MEMBER_BAND: ("band", np.arange(len(values)))})
        .assign_coords(endmember=text_coordinate(columns))
        .assign_attrs(
            member_names=_numbered(map(str, spectra["endmember"].values)),
            member_classes=classes,
            member_spectra=np.where(np.isnan(values), _GAP, values).ravel(),
        )
    )


def members(library: xr.DataArray) -> xr.DataArray:
    """Every member of the library's classes, on its bands, with its class in `member_of`."""
    library = library.transpose("band", "endmember")
    stored = _stored_classes(library)
    names, member_of, spectra = [], [], []
    for name, mean in zip(map(str, library["endmember"].values), library.values.T, strict=True):
        own_names, own_spectra = _members_of(name, mean, stored)
        names += own_names
        member_of += [name] * len(own_names)
        spectra.append(own_spectra)
    along_band = {
        name: coord.variable
        for name, coord in library.coords.items()
        if coord.dims == ("band",) and name != MEMBER_BAND
    }
    return xr.DataArray(
        np.hstack(spectra),
        dims=("band", "endmember"),
        coords={
            **along_band,
            "endmember": text_coordinate(_numbered(names)),
            "member_of": text_coordinate(member_of),
        },
    )


def is_land_library(library: xr.DataArray) -> bool:
    return all(library.attrs.get(key) == value for key, value in LAND.items())


def warn_of_merging(names: Iterable[object], advice: str) -> None:
    shared = {name: count for name, count in Counter(names).items() if count > 1}
    if shared:
        warn(
            f"{sum(shared.values())} spectra share the names {listed(shared)}. Each name is one "
            f"class, and its endmember is the mean of its spectra.",
            advice,
        )


def text_coordinate(texts: Iterable[object], dimension: str = "endmember") -> xr.Variable:
    """Strings of object dtype, the one kind that both netCDF and Zarr store without complaint."""
    return xr.Variable(dimension, np.array([str(text) for text in texts], dtype=object))


_Class = tuple[list[str], NDArray[np.float64]]


def _columns_by_class(classes: Iterable[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(classes):
        columns.setdefault(name, []).append(column)
    return columns


def _is_uniform(values: NDArray[Any], groups: Iterable[list[int]]) -> bool:
    return all(len({str(value) for value in values[indices]}) == 1 for indices in groups)


def _numbered(names: Iterable[str]) -> list[str]:
    """Tell repeated names apart: "soil #1", "soil #2"."""
    names = list(names)
    counts = Counter(names)
    last: Counter[Hashable] = Counter()
    unique = []
    for name in names:
        candidate = name
        while counts[name] > 1 and candidate in counts:
            last[name] += 1
            candidate = f"{name} #{last[name]}"
        unique.append(candidate)
    return unique


def _stored_classes(library: xr.DataArray) -> dict[str, _Class]:
    """The names and spectra of each class as grouped, cut to the library's present bands."""
    if not all(key in library.attrs for key in MEMBER_ATTRS):
        return {}
    # netCDF hands a list of one back as a scalar.
    names, classes, flat = (np.atleast_1d(library.attrs[key]) for key in MEMBER_ATTRS)
    spectra = np.where(flat == _GAP, np.nan, flat).reshape(-1, len(names))
    if MEMBER_BAND in library.coords:
        rows = library[MEMBER_BAND].values
        if not np.isin(rows, np.arange(len(spectra))).all():
            return {}
        spectra = spectra[rows.astype(int)]
    if len(spectra) != library.sizes["band"]:
        return {}
    return {
        name: (names[columns].tolist(), spectra[:, columns])
        for name, columns in _columns_by_class(classes.tolist()).items()
    }


def _members_of(name: str, mean: NDArray[np.float64], stored: dict[str, _Class]) -> _Class:
    """The class of this name if it still fits, else the only one that does, else the mean."""
    if name in stored and (fitted := _scaled_to(mean, stored[name])):
        return fitted
    renamed = [fitted for other in stored.values() if (fitted := _scaled_to(mean, other))]
    return renamed[0] if len(renamed) == 1 else ([name], mean[:, None])


def _scaled_to(mean: NDArray[np.float64], stored: _Class) -> _Class | None:
    """The class times the factor that gives it this mean, if there is such a factor."""
    names, spectra = stored
    measured = ~np.isnan(mean)
    now, before = mean[measured], spectra[measured].mean(axis=1)
    factor = now @ before / (before @ before) if before.any() else 1.0
    if np.allclose(now, before, rtol=1e-12, atol=0):
        factor = 1.0  # and not nearly 1, which would change the members' last digits
    if not np.all(abs(now - factor * before) <= _TOLERANCE * abs(now).max(initial=0)):
        return None
    return names, np.where(measured[:, None], factor * spectra, np.nan)
