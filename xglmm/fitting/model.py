"""A model as a Dataset of plain arrays and JSON attributes, and back."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from xglmm._version import __version__
from xglmm.api.model import Model
from xglmm.engine.problem import Spectra
from xglmm.kernels.screen import Screen
from xglmm.methods import METHODS
from xglmm.methods.method import Fitted
from xglmm.storage.location import Location, PathLike, StorageOptions
from xglmm.storage.models import load_model

_LEARNT, _SCREEN = "learnt_", "screen_"


def open_model(path: PathLike, *, storage_options: StorageOptions = None) -> Model:
    """Read a model that `Model.save` or `xglmm fit` wrote.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to the fsspec file system.
    """
    place = Location.of(path, storage_options)
    stored = load_model(place)
    if (method := stored.attrs["method"]) not in METHODS:
        raise ValueError(f"{place} is a model of {method!r}, which this xglmm lacks. Upgrade it.")
    return _from_dataset(stored)


def as_dataset(model: Model) -> xr.Dataset:
    variables = {
        name: ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in _arrays(model).items()
    }
    attrs = {**_plain(model), "made": dict(model.attrs), "model_id": model_id(model)}
    stored = xr.Dataset(variables, attrs=attrs | {"xglmm_version": __version__})
    return stored.assign(endmembers=model.endmembers.drop_attrs(deep=False))


def model_id(model: Model) -> str:
    """The same for two models only if they give the same answers."""
    names = list(map(str, model.endmembers["endmember"].values))
    digest = hashlib.sha256(json.dumps([_plain(model), names], sort_keys=True).encode())
    for name, values in sorted(_arrays(model).items()):
        digest.update(name.encode() + np.ascontiguousarray(values, float).tobytes())
    return digest.hexdigest()[:16]


def _plain(model: Model) -> dict[str, Any]:
    fitted = model.fitted
    return {
        "method": fitted.method,
        "settings": fitted.settings,
        "history": fitted.history,
        "halo": fitted.halo,
        "group_sizes": list(fitted.groups),
        "class_sizes": [each.shape[1] for each in fitted.spectra.members],
        "peak": model.peak if np.isfinite(model.peak) else None,
        "units": model.units,
    }


def _arrays(model: Model) -> dict[str, np.ndarray]:
    fitted, spectra = model.fitted, model.fitted.spectra
    arrays = {
        "bands": model.bands,
        "groups": model.groups,
        "reference": spectra.reference,
        "members": np.hstack(spectra.members),
        **{_LEARNT + name: values for name, values in fitted.learnt.items()},
        **{_SCREEN + field.name: getattr(fitted.screen, field.name) for field in fields(Screen)},
    }
    if spectra.wavelengths is not None:
        arrays["wavelengths"] = spectra.wavelengths
    return {name: np.asarray(values) for name, values in arrays.items()}


def _from_dataset(stored: xr.Dataset) -> Model:
    arrays, attrs = {str(name): a.values for name, a in stored.data_vars.items()}, stored.attrs

    def under(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    members = np.split(arrays["members"], np.cumsum(attrs["class_sizes"])[:-1], axis=1)
    fitted = Fitted(
        attrs["method"],
        Spectra(arrays["reference"], arrays.get("wavelengths"), tuple(members)),
        tuple(attrs["group_sizes"]),
        attrs["settings"],
        under(_LEARNT),
        Screen(**under(_SCREEN)),
        attrs["history"],
        attrs["halo"],
    )
    expected = attrs["peak"] or np.nan, attrs["units"]
    bands = arrays["bands"], arrays["groups"]
    return Model(fitted, stored["endmembers"], *bands, *expected, attrs["made"])
