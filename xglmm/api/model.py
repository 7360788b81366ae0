"""What `fit` returns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal, Never

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xglmm import _wording as wording
from xglmm._messages import listed
from xglmm.methods import settings_of, solver_of
from xglmm.methods.method import Fitted
from xglmm.result.variables import COMMON_DIMS, Layout, OutputDims
from xglmm.storage.location import Location, PathLike, StorageOptions


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All that `fit` settled and learnt. It does not change, and it gives any pixel one answer.

    Only the attributes below and the methods are public.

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

    fitted: Fitted
    endmembers: xr.DataArray
    # The band of `endmembers` that each of the solver's is.
    bands: np.ndarray
    # Each band's row of Ψ, or -1 if it is left out.
    groups: np.ndarray
    # The size of the values that it expects, and their declared units if any.
    peak: float
    units: str
    # How it was made, for its results to record.
    attrs: Mapping[str, Any]

    @property
    def method(self) -> str:
        return self.fitted.method

    @property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self.fitted.settings)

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
        from xglmm.fitting.options import Options
        from xglmm.run.predicting import predict

        return predict(self, cube, Options.checked(own | unknown, own))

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
        from xglmm.fitting.model import as_dataset
        from xglmm.storage.models import save_model

        save_model(as_dataset(self), Location.of(path, storage_options), overwrite)

    @property
    def layout(self) -> Layout:
        dims = output_dims(self.method, self.groups)
        return Layout(dims, self.groups, self.bands, self.endmembers.sizes["endmember"])

    def with_attrs(self, **attrs: Any) -> "Model":
        return replace(self, attrs={**self.attrs, **attrs})

    def __repr__(self) -> str:
        names, spectra = self.endmembers["endmember"].values, self.fitted.spectra
        library = f"{len(names)}: {listed(names)}"
        if (members := sum(each.shape[1] for each in spectra.members)) > len(names):
            library += f", from {members:,} spectra"
        bands = f"{len(self.bands)} of {len(self.groups)}"
        if spectra.wavelengths is not None:
            bands += f", {spectra.wavelengths.min():g} to {spectra.wavelengths.max():g} nm"
        elif self.endmembers["band"].dtype.kind in "OUT":
            bands += f": {listed(self.endmembers['band'].values[self.bands])}"
        rows = [("method", self.method), ("endmembers", library), ("bands", bands)]
        rows.append(("values", f"up to about {self.peak:.3g} {self.units}"))
        if self.fitted.solver.iterates:
            iterations = wording.counted(len(self.fitted.history), "iteration")
            rows.append(("windows", f"{iterations}, with a halo of {self.fitted.halo} pixels"))
        if settings := wording.settings(self.settings):
            rows.append(("settings", ", ".join(f"{name}={text}" for name, text in settings)))
        rows += [("warning", line) for line in wording.recorded_warnings(self.attrs)]
        return "<xglmm.Model>\n" + wording.table(rows)


_NOT_OPTIONS = ("self", "cube", "unknown")


def output_dims(method: str, groups: np.ndarray) -> OutputDims:
    """Those of all the outputs of a method whose bands have these rows of Ψ."""
    rows, group_dim = groups.max() + 1, tuple[str, ...]()
    if rows == np.count_nonzero(groups >= 0) and "band_groups" in settings_of(method):
        group_dim = ("band",)
    elif rows > 1:
        group_dim = ("band_group",)
    return {**COMMON_DIMS, **solver_of(method).output_dims(group_dim)}
