"""Classes of spectra: each is unmixed as its mean, and carries its members along.

The members ride in the attributes of a coordinate along `band`, whose values are their rows. It is
named after its content, so `concat` keeps that of every library. (One along `endmember` would have
to be in all of them.) xarray neither slices nor scales attributes, so members are trusted only
where their mean is still a multiple of the spectrum that the library holds.
"""

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xglmm._messages import listed, warn

# How the name of that coordinate begins. In earlier releases this was all of it, and the attributes
# were the library's own.
MEMBER_BAND = "member_band"
_MEMBER_ATTRS = ("member_names", "member_classes", "member_spectra")
# An attribute of the library that says it had members, so that their loss can be told.
_MARK = "member_coordinate"
# The attribute that marks the library of `land_library`.
LAND = {"library": "land"}
# Stands for NaN among the members: Zarr keeps attributes as JSON, which has none.
_GAP = -1e300
# Loose enough for a library that has been through float32.
_TOLERANCE = 1e-6

# The names of a class's members, and their spectra (band, member).
_Class = tuple[list[str], NDArray[np.float64]]


def group(spectra: xr.DataArray, labels: Iterable[object]) -> xr.DataArray:
    """The mean of each class of (band, endmember) spectra, in order of first appearance.

    A mean has a gap wherever a member has one: averaging the rest would put steps in it.
    Metadata is kept where it is the same throughout each class. Classes pool their members.
    """
    columns = _columns_by_class(map(str, labels))
    own = _classes(spectra)
    numbered = iter(_numbered(name for names, _ in own for name in names))
    names = [[next(numbered) for _ in each] for each, _ in own]
    classes = [
        ([name for n in indices for name in names[n]], np.hstack([own[n][1] for n in indices]))
        for indices in columns.values()
    ]
    firsts = [indices[0] for indices in columns.values()]
    varying = [
        name
        for name, coord in spectra.coords.items()
        if coord.dims == ("endmember",) and not _is_uniform(coord.values, columns.values())
    ]
    means = np.stack([values.mean(axis=1) for _, values in classes], axis=1)
    library = spectra.drop_vars(varying).isel(endmember=firsts).copy(data=means)
    return _carrying(library.assign_coords(endmember=text_coordinate(columns)), classes)


def has_members(library: xr.DataArray) -> bool:
    return bool(_carriers(library) or library.attrs.keys() & {_MARK, *_MEMBER_ATTRS})


def without_members(library: xr.DataArray) -> xr.DataArray:
    bare = library.drop_vars(_carriers(library))
    bare.attrs = {k: v for k, v in library.attrs.items() if k not in (_MARK, *_MEMBER_ATTRS)}
    return bare


def repacked(library: xr.DataArray) -> xr.DataArray:
    """With the members that still fit its spectra, as they are now. A loss is warned of once."""
    return _carrying(library, _classes(library)) if has_members(library) else library


def members(library: xr.DataArray) -> xr.DataArray:
    """Every member of the library's classes, on its bands, with its class in `member_of`."""
    library = library.transpose("band", "endmember")
    classes = _classes(library)
    member_of = np.repeat(library["endmember"].values, [len(names) for names, _ in classes])
    along_band = {
        name: coord.variable
        for name, coord in without_members(library).coords.items()
        if coord.dims == ("band",)
    }
    return xr.DataArray(
        np.hstack([values for _, values in classes]),
        dims=("band", "endmember"),
        coords={
            **along_band,
            "endmember": text_coordinate(_numbered(n for names, _ in classes for n in names)),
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


def _carriers(library: xr.DataArray) -> list[Hashable]:
    return [
        name
        for name, coord in library.coords.items()
        if str(name).startswith(MEMBER_BAND) and coord.dims == ("band",)
    ]


def _carrying(library: xr.DataArray, classes: list[_Class]) -> xr.DataArray:
    library, names = without_members(library), [name for own, _ in classes for name in own]
    member_of = np.repeat(library["endmember"].values, [len(own) for own, _ in classes]).tolist()
    if names == library["endmember"].values.tolist():
        return library
    values = np.hstack([values for _, values in classes]).ravel()
    stored = names, member_of, np.where(np.isnan(values), _GAP, values)
    digest = hashlib.sha256(repr(stored[:2]).encode() + stored[2].tobytes()).hexdigest()
    key, attrs = f"{MEMBER_BAND}_{digest[:8]}", dict(zip(_MEMBER_ATTRS, stored, strict=True))
    rows = xr.Variable("band", np.arange(len(library)), attrs)
    return library.assign_coords({key: rows}).assign_attrs({_MARK: key})


def _stored_classes(library: xr.DataArray) -> dict[str, list[_Class]]:
    """The classes of each name as they were grouped, cut to the library's present bands."""
    stored: dict[str, list[_Class]] = {}
    for key in {MEMBER_BAND, *_carriers(library)}:
        attrs = library.attrs if key == MEMBER_BAND else library[key].attrs
        if not all(each in attrs for each in _MEMBER_ATTRS):
            continue
        # netCDF hands a list of one back as a scalar.
        names, classes, flat = (np.atleast_1d(attrs[each]) for each in _MEMBER_ATTRS)
        spectra = np.where(flat == _GAP, np.nan, flat).reshape(-1, len(names))
        rows = library[key].values if key in library.coords else np.arange(len(spectra))
        # A band that was added or interpolated has no row.
        is_known = np.isin(rows, np.arange(len(spectra)))
        spectra = spectra[np.where(is_known, rows, 0).astype(int)]
        spectra[~is_known] = np.nan
        for name, columns in _columns_by_class(classes.tolist()).items():
            stored.setdefault(name, []).append((names[columns].tolist(), spectra[:, columns]))
    return stored


def _classes(library: xr.DataArray) -> list[_Class]:
    """For each spectrum: the class of its name that fits, else the only one that does, else it."""
    stored, classes, unfit = _stored_classes(library), [], []
    for name, mean in zip(map(str, library["endmember"].values), library.values.T, strict=True):
        fitted = [fit for each in stored.get(name, ()) if (fit := _scaled_to(mean, each))][:1]
        every = (each for alike in stored.values() for each in alike)
        fitted = fitted or [fit for each in every if (fit := _scaled_to(mean, each))]
        if len(fitted) != 1:
            fitted = [([name], mean[:, None])]
            unfit.append(name)
        classes += fitted
    lost = [name for name in unfit if any(len(names) > 1 for names, _ in stored.get(name, ()))]
    if not stored.keys() & set(unfit) and len(unfit) == len(classes) and _MARK in library.attrs:
        lost = unfit
    if lost:
        warn(
            f"The library's members no longer fit {listed(lost)}, so each is one spectrum. Members "
            "follow a selection, xarray.concat and a factor. To keep them through another change, "
            "make it to library.glmm.members(), and name each spectrum by its `member_of`."
        )
    return classes


def _scaled_to(mean: NDArray[np.float64], stored: _Class) -> _Class | None:
    """The class times the factor that gives it this mean, if there is such a factor."""
    names, spectra = stored
    if len(spectra) != len(mean):
        return None
    measured = ~np.isnan(mean)
    now, before = mean[measured], spectra[measured].mean(axis=1)
    factor = now @ before / (before @ before) if before.any() else 1.0
    if np.allclose(now, before, rtol=1e-12, atol=0):
        factor = 1.0  # and not nearly 1, which would change the members' last digits
    if not np.all(abs(now - factor * before) <= _TOLERANCE * abs(now).max(initial=0)):
        return None
    return names, np.where(measured[:, None], factor * spectra, np.nan)
