"""A trained model, and its store: plain arrays and JSON attributes, committed as a result is."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xglmm._version import __version__
from xglmm.checks.units import Expected
from xglmm.kernels.screen import Screen
from xglmm.kernels.sky import Sky
from xglmm.methods import METHODS, settings_of
from xglmm.methods.method import Fitted, Replay, solver_of, under, with_prefix
from xglmm.result.variables import COMMON_DIMS, OutputDims, OutputLayout
from xglmm.scheduler import Scheduler
from xglmm.spectra.endmembers import Spectra
from xglmm.storage.destination import Destination
from xglmm.storage.draft import write_group
from xglmm.storage.location import Location
from xglmm.storage.reading import MODEL, open_group

# The model's attributes as one JSON text, which unlike Zarr's own may hold NaN and infinity.
_ATTRIBUTES_KEY = "xglmm_model"
# These have no say in its answers.
_NOT_IN_THE_ID = ("made", "model_id", "xglmm_version")
_LEARNT, _SCREEN, _SKY = "learnt_", "screen_", "sky_"


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """What a method has `fitted`, with the labels that tie it to a cube."""

    fitted: Fitted
    # (band, endmember), with NaN at the bands that are left out.
    endmembers: xr.DataArray
    # The band of `endmembers` that each of the solver's is.
    bands: np.ndarray
    # Each band's row of Ψ, or -1 if it is left out.
    groups: np.ndarray
    expected: Expected
    # How it was made, for its results to record.
    attrs: Mapping[str, Any]

    @property
    def layout(self) -> OutputLayout:
        dims = output_dims(self.fitted.method, self.groups)
        return OutputLayout(dims, self.groups, self.bands, self.endmembers.sizes["endmember"])

    @property
    def replay(self) -> Replay:
        """Every model that `fit` returns has one."""
        assert isinstance(self.fitted.stopping, Replay)
        return self.fitted.stopping

    @property
    def id(self) -> str:
        """The same for two models only if they give the same answers."""
        return _id_of(self._as_dataset())

    def with_attrs(self, **attrs: Any) -> "TrainedModel":
        return replace(self, attrs={**self.attrs, **attrs})

    def save(self, place: Location, overwrite: bool) -> None:
        stored = self._as_dataset()
        attrs = stored.attrs | {"model_id": _id_of(stored), "xglmm_version": __version__}
        stored.attrs = {_ATTRIBUTES_KEY: json.dumps(attrs, default=lambda value: value.tolist())}
        with Destination.claimed(place, MODEL, Scheduler(1, 0), overwrite) as destination:
            write_group(destination, stored)

    @classmethod
    def open(cls, place: Location) -> "TrainedModel":
        stored = open_group(place, MODEL).load(scheduler="sync").drop_encoding()
        try:
            stored.attrs = json.loads(stored.attrs[_ATTRIBUTES_KEY])
            is_whole = stored.attrs["model_id"] == _id_of(stored) and "made" in stored.attrs
        except (KeyError, TypeError, ValueError):
            is_whole = False
        if not is_whole:
            raise OSError(
                f"{place} is damaged: it is not the model that its id stands for. {MODEL.cure}"
            )
        if (method := stored.attrs["method"]) not in METHODS:
            raise ValueError(
                f"{place} is a model of {method!r}, which this xglmm lacks. Upgrade it."
            )
        text = {name: one for name, one in stored.coords.items() if one.dtype.kind in "OT"}
        plain = {n: (c.dims, c.values.astype(object).astype(str), c.attrs) for n, c in text.items()}
        return cls._from_dataset(stored.assign_coords(plain))

    def _as_dataset(self) -> xr.Dataset:
        fitted, spectra = self.fitted, self.fitted.spectra
        screen = asdict(fitted.screen)
        sky = screen.pop("sky") or {}
        arrays = {
            "bands": self.bands,
            "groups": self.groups,
            "reference": spectra.reference,
            "members": np.hstack(spectra.members),
            **with_prefix(_LEARNT, fitted.learnt),
            **with_prefix(_SCREEN, screen),
            **with_prefix(_SKY, sky),
        }
        if spectra.wavelengths is not None:
            arrays["wavelengths"] = spectra.wavelengths
        if fitted.factors is not None:
            arrays["factors"] = fitted.factors
        variables = {
            name: ([f"{name}_{axis}" for axis in range(np.ndim(values))], np.asarray(values))
            for name, values in arrays.items()
        }
        attrs = {
            "method": fitted.method,
            "settings": fitted.settings,
            "history": getattr(fitted.stopping, "history", []),
            "halo": fitted.stopping.halo,
            "group_sizes": list(fitted.groups),
            "class_sizes": [each.shape[1] for each in spectra.members],
            "peak": self.expected.peak if np.isfinite(self.expected.peak) else None,
            "units": self.expected.units,
            "made": dict(self.attrs),
        }
        endmembers = self.endmembers.drop_attrs(deep=False)
        return xr.Dataset(variables, attrs=attrs).assign(endmembers=endmembers)

    @classmethod
    def _from_dataset(cls, stored: xr.Dataset) -> "TrainedModel":
        arrays, attrs = {str(name): a.values for name, a in stored.items()}, stored.attrs

        sky = under(_SKY, arrays)
        members = np.split(arrays["members"], np.cumsum(attrs["class_sizes"])[:-1], axis=1)
        fitted = Fitted(
            attrs["method"],
            Spectra(arrays["reference"], arrays.get("wavelengths"), tuple(members)),
            tuple(attrs["group_sizes"]),
            attrs["settings"],
            under(_LEARNT, arrays),
            Screen(**under(_SCREEN, arrays), sky=Sky(**sky) if sky else None),
            Replay(attrs["history"], attrs["halo"]),
            arrays.get("factors"),
        )
        expected = Expected(attrs["peak"] or np.nan, attrs["units"])
        return cls(
            fitted, stored["endmembers"], arrays["bands"], arrays["groups"], expected, attrs["made"]
        )


def _id_of(stored: xr.Dataset) -> str:
    """Stores record it, so how it is worked out must never change."""
    plain = {key: value for key, value in stored.attrs.items() if key not in _NOT_IN_THE_ID}
    names = list(map(str, stored["endmember"].values))
    digest = hashlib.sha256(json.dumps([plain, names], sort_keys=True).encode())
    for name in sorted(map(str, set(stored) - {"endmembers"})):
        digest.update(name.encode() + np.ascontiguousarray(stored[name].values, float).tobytes())
    return digest.hexdigest()[:16]


def output_dims(method: str, groups: np.ndarray) -> OutputDims:
    """Those of all the outputs of a method whose bands have these rows of Ψ."""
    rows, group_dim = groups.max() + 1, tuple[str, ...]()
    if rows == np.count_nonzero(groups >= 0) and "band_groups" in settings_of(method):
        group_dim = ("band",)
    elif rows > 1:
        group_dim = ("band_group",)
    return {**COMMON_DIMS, **solver_of(method).output_dims(group_dim)}
