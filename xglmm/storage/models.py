"""A fitted model's store: a small Zarr group, committed and checked as a result is."""

import json

import xarray as xr

from xglmm.storage.destination import Destination
from xglmm.storage.destination import check_replaceable as _check_replaceable
from xglmm.storage.encoding import encode, storable
from xglmm.storage.location import Location
from xglmm.storage.reading import MODEL, current_attributes, open_group

# The model's attributes as one JSON text, which unlike Zarr's own may hold NaN and infinity.
_ATTRIBUTES_KEY = "xglmm_model"


def check_replaceable(place: Location, overwrite: bool) -> None:
    """Find out before the fit that `save_model` would refuse."""
    _check_replaceable(place, MODEL, overwrite)


def save_model(dataset: xr.Dataset, place: Location, overwrite: bool) -> None:
    text = json.dumps(dataset.attrs, default=lambda value: value.tolist())
    stored = storable(dataset.drop_attrs(deep=False)).assign_attrs({_ATTRIBUTES_KEY: text})
    attrs, arrays = encode(stored, {}, zarr_format=3)
    with Destination.claimed(place, MODEL, overwrite) as destination:
        draft, _ = destination.begin(list(arrays), plan={})
        destination.commit(draft, attrs, arrays, zarr_format=3)


def load_model(place: Location) -> xr.Dataset:
    dataset = open_group(place, MODEL).load(scheduler="sync").drop_encoding()
    dataset.attrs = json.loads(dataset.attrs[_ATTRIBUTES_KEY])
    text = {name: one for name, one in dataset.coords.items() if one.dtype.kind in "OT"}
    return dataset.assign_coords(
        {
            name: (one.dims, one.values.astype(object).astype(str), one.attrs)
            for name, one in text.items()
        }
    )


def is_model(place: Location) -> bool:
    return MODEL.version_key in current_attributes(place)[0]
