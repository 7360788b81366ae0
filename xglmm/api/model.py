"""What `fit` returns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, Never

import xarray as xr
from numpy.typing import ArrayLike

from xglmm import _wording as wording
from xglmm import run
from xglmm._messages import listed
from xglmm.fitting.model import TrainedModel
from xglmm.fitting.options import Options
from xglmm.storage.location import Location, PathLike, StorageOptions


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All that `fit` learnt. It does not change, and it gives any pixel one answer.

    Attributes
    ----------
    method
        The method's name; after ``method="auto"``, that of the one chosen.
    settings
        Each of the method's settings, with the defaults filled in.
    endmembers
        The library (band, endmember) as it is used: on the cube's bands and in its units, with
        NaN at the bands that are left out.
    """

    _trained: TrainedModel

    @property
    def method(self) -> str:
        return self._trained.fitted.method

    @property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self._trained.fitted.settings)

    @property
    def endmembers(self) -> xr.DataArray:
        return self._trained.endmembers

    def predict(
        self,
        cube: Any,
        *,
        dims: Mapping[str, Hashable] | None = None,
        mask: ArrayLike | None = None,
        store: PathLike | None = None,
        append_dim: str | None = None,
        variables: str | Sequence[str] | None = None,
        overwrite: bool = False,
        zarr_format: Literal[2, 3] = 3,
        storage_options: StorageOptions = None,
        progress: bool | None = None,
        memory_limit: int | str | None = None,
        window: int | None = None,
        **unknown: Never,
    ) -> xr.Dataset:
        """Unmix any cube that has the model's bands and units, window by window.

        Parameters
        ----------
        cube
            An image, a stack of them, or separate spectra, as in `unmix`.
        store
            A path or URL to write to. The run then starts now, and the same call after it was cut
            short does only the windows that are missing. Without it, the result is lazy.
        append_dim
            Add the cube's slices along this dimension, such as "time", to the result at `store`.
        dims, mask, variables, overwrite, zarr_format, storage_options, progress, memory_limit
            As in `unmix`.
        window
            As in `unmix`.

        Returns
        -------
        xarray.Dataset
            As from `unmix`. `objective` and the other variables along `iteration` are those of
            the model's run on its sample.
        """
        own = {name: value for name, value in locals().items() if name not in _NOT_OPTIONS}
        return run.predict(self._trained, cube, Options.checked(own | unknown, own))

    def save(
        self, path: PathLike, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write the model as a Zarr store, which `xglmm.open_model` reads.

        Parameters
        ----------
        path
            A local path or an fsspec URL.
        overwrite
            Replace an earlier model there. Nothing else is ever replaced.
        storage_options
            Passed to the fsspec file system.
        """
        self._trained.save(Location.of(path, storage_options), overwrite)

    def __repr__(self) -> str:
        model, names = self._trained, self.endmembers["endmember"].values
        spectra, replay = model.fitted.spectra, model.replay
        library = f"{len(names)}: {listed(names)}"
        if (members := sum(each.shape[1] for each in spectra.members)) > len(names):
            library += f", from {members:,} spectra"
        bands = f"{len(model.bands)} of {len(model.groups)}"
        if spectra.wavelengths is not None:
            bands += f", {spectra.wavelengths.min():g} to {spectra.wavelengths.max():g} nm"
        elif self.endmembers["band"].dtype.kind in "OUT":
            bands += f": {listed(self.endmembers['band'].values[model.bands])}"
        rows = [("method", self.method), ("endmembers", library), ("bands", bands)]
        rows.append(("values", f"up to about {model.expected.peak:.3g} {model.expected.units}"))
        if model.fitted.solver.iterates:
            iterations = wording.counted(len(replay.history), "iteration")
            rows.append(("windows", f"{iterations}, with a halo of {replay.halo} pixels"))
        if settings := wording.settings(self.settings):
            rows.append(("settings", ", ".join(f"{name}={text}" for name, text in settings)))
        rows += [("warning", line) for line in wording.recorded_warnings(model.attrs)]
        return "<xglmm.Model>\n" + wording.table(rows)


_NOT_OPTIONS = ("self", "cube", "unknown")


def open_model(path: PathLike, *, storage_options: StorageOptions = None) -> Model:
    """Read a model that `Model.save` or `xglmm fit` wrote, having checked it against its id.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to the fsspec file system.
    """
    return Model(TrainedModel.open(Location.of(path, storage_options)))
