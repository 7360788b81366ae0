"""The result's variables, declared once, and how the engine's arrays get their labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.georeferencing import keep_crs_on_x
from xglmm.cube.scene import Scene
from xglmm.kernels.bayes.pixels import PERCENTILES
from xglmm.kernels.screen import Flag
from xglmm.storage.checkpoint import History

OutputDims = Mapping[str, tuple[str, ...]]

COMMON_DIMS: OutputDims = {
    "abundances": ("endmember", "y", "x"),
    "local_endmembers": ("band", "endmember", "y", "x"),
    "reconstruction": ("band", "y", "x"),
    "rmse": ("y", "x"),
    "sam": ("y", "x"),
    "novelty": ("y", "x"),
    "quality": ("y", "x"),
}

# The long name and the units of each. None stands for the cube's own units.
VARIABLES: dict[str, tuple[str, str | None]] = {
    "abundances": ("fractional abundance", "1"),
    "abundance_std": ("standard deviation of the abundance", "1"),
    "shade": ("fraction of shade", "1"),
    "member": ("position of the chosen spectrum among the library's members", ""),
    "scaling": ("scaling factor", "1"),
    "local_endmembers": ("endmember in the pixel", None),
    "perturbation": ("departure from the refined endmember", None),
    "reconstruction": ("modelled spectrum", None),
    "rmse": ("root mean square error of the fit", None),
    "sam": ("spectral angle of the fit", "rad"),
    "novelty": ("distance from what the library can mix; above 1 is not explained", "1"),
    "quality": ("reasons not to trust the pixel; 0 is none", ""),
    "endmembers": ("reference endmember", None),
    "refined_endmembers": ("refined endmember", None),
    "noise": ("standard deviation of the noise", None),
    "variability": ("relative variation of the endmember", "1"),
    "endmember_percentiles": ("endmember in the pixels learnt from, weighted by abundance", None),
    "objective": ("cost function", ""),
    "data_term": ("misfit term of the cost", ""),
    "endmember_term": ("endmember term of the cost", ""),
    "abundance_term": ("abundance smoothness term of the cost", ""),
    "scaling_term": ("scaling smoothness term of the cost", ""),
    "perturbation_term": ("perturbation term of the cost", ""),
    "abundance_change": ("relative change of the abundances", "1"),
    "scaling_change": ("relative change of the scaling", "1"),
    "endmember_change": ("relative change of the endmembers", "1"),
    "admm_iterations": ("iterations of the A step", "1"),
}
# Those of composites, changes and absorptions. Samples may have coordinates of these names.
_OTHERS = {
    "observations": ("trusted dates in the period", "1"),
    "changed": ("whether the cover changed and stayed so", ""),
    "date": ("first date after the change", ""),
    "change": ("abundance after the change, less that before", "1"),
    "p_value": ("chance of so clear a step in unchanged ground; NaN with too few dates", "1"),
    "depth": ("depth of the deepest absorption, as a share of the continuum", "1"),
    "position": ("wavelength of the deepest absorption", "nm"),
    "match": ("position along endmember of the best match; -1 is none", ""),
    "score": ("likeness of the absorptions to those of the best spectrum", "1"),
}


@dataclass(frozen=True)
class OutputLayout:
    """Where a solver's bands and groups lie among those of the result."""

    dims: OutputDims
    # Each band's row of Ψ, or -1 if it is left out.
    groups: np.ndarray
    # The band that each of the solver's is.
    bands: np.ndarray
    endmembers: int

    @property
    def sizes(self) -> dict[str, int]:
        groups = int(self.groups.max()) + 1
        return {"band": len(self.groups), "band_group": groups, "endmember": self.endmembers}

    @property
    def maps(self) -> list[str]:
        return [name for name, dims in self.dims.items() if "y" in dims]

    @property
    def scaling_rows(self) -> np.ndarray:
        """The position of each of the solver's rows of Ψ along the result's dimension for them."""
        by_band = self.dims["scaling"][:1] == ("band",)
        return self.bands if by_band else np.unique(self.groups[self.bands])

    def final_dims(self, name: str) -> tuple[str, ...]:
        dims = self.dims[name]
        return (*dims[-2:], *dims[:-2]) if "y" in dims else dims

    def arrange(self, name: str, values: Any) -> Any:
        """A solver's output along its `final_dims`, with NaN at the bands that were left out."""
        dims = self.dims[name]
        values = values[0] if values.ndim > len(dims) else values  # Ψ with one group
        positions = {"band": self.bands, "band_group": self.scaling_rows}
        if dims and dims[0] in positions:
            values = _spread(values, positions[dims[0]], self.sizes[dims[0]])
        return values.transpose([dims.index(dim) for dim in self.final_dims(name)])


def blank(name: str) -> np.generic:
    """What a variable holds where there is no data. Its type is that of the variable's maps."""
    return np.uint8(Flag.NO_DATA) if name == "quality" else np.float32(np.nan)


def of_slices(
    scene: Scene, slices: Sequence[Mapping[str, xr.Variable] | None]
) -> dict[str, xr.Variable]:
    """The variables of each slice, along the scene's extra dimensions. None has no data."""
    template = next(part for part in slices if part)
    return {
        name: _stacked(
            scene, [part[name] if part else xr.full_like(like, blank(name)) for part in slices]
        )
        for name, like in template.items()
    }


def of_history(history: History, iterations: int) -> dict[str, xr.Variable]:
    rest = [np.nan] * (iterations - len(history))
    return {
        name: xr.Variable("iteration", np.array([record[name] for record in history] + rest, float))
        for name in history[0]
    }


def labelled(
    scene: Scene,
    variables: Mapping[str, xr.Variable],
    endmembers: xr.DataArray,
    layout: OutputLayout,
) -> xr.Dataset:
    """The result, without its attributes."""
    variables = {**variables, "endmembers": xr.Variable(endmembers.dims, endmembers.values)}
    coords: dict[Hashable, Any] = {"good_band": ("band", layout.groups >= 0)}
    if "objective" in variables:
        coords["iteration"] = np.arange(1, variables["objective"].sizes["iteration"] + 1)
    if "endmember_percentiles" in variables:
        coords["percentile"] = list(PERCENTILES)
    if "band_group" in layout.dims["scaling"]:
        coords |= _group_coords(scene.cube, layout.groups)
    in_order = {name: variables[name] for name in VARIABLES if name in variables}
    return on_scene(scene, in_order, endmembers.coords).assign_coords(coords)


def on_scene(
    scene: Scene, variables: Mapping[str, xr.Variable], labels: Mapping[Any, Any]
) -> xr.Dataset:
    """The variables, described, with the scene's coordinates and these `labels` of the library."""
    coords: dict[Hashable, Any] = {
        name: xr.Variable(coord.dims, _evenly_chunked(coord.data), coord.attrs)
        for name, coord in (*labels.items(), *scene.cube.coords.items())
        if name not in (*VARIABLES, *variables)
    }
    keep_crs_on_x(coords)
    for name, variable in variables.items():
        described(name, variable, str(scene.cube.attrs.get("units", "")))
        if "y" in variable.dims and "spatial_ref" in coords:
            variable.attrs["grid_mapping"] = "spatial_ref"
    return xr.Dataset(variables, coords)


def described(name: str, variable: xr.Variable, cube_units: str = "") -> xr.Variable:
    """Give it the attributes that are declared for this name."""
    long_name, units = (VARIABLES | _OTHERS)[name]
    units = cube_units if units is None else units
    variable.attrs = {"long_name": long_name} | ({"units": units} if units else {})
    if name == "quality":
        variable.attrs["flag_masks"] = [int(flag) for flag in Flag]
        variable.attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Flag)
    return variable


def _evenly_chunked(values: Any) -> Any:
    """A crop leaves a short first chunk, which `to_zarr` refuses."""
    return values.rechunk(values.chunksize) if isinstance(values, da.Array) else values


def _spread(values: Any, positions: np.ndarray, size: int) -> Any:
    """`values` at `positions` along a first axis of this `size`, with NaN between them."""
    source = np.full(size, -1)
    source[positions] = np.arange(len(positions))
    if np.array_equal(source, np.arange(size)):
        return values
    if isinstance(values, np.ndarray):
        return np.concatenate([values, np.full_like(values[:1], np.nan)])[source]
    gap = source < 0
    breaks = np.flatnonzero(np.where(gap[1:] | gap[:-1], gap[1:] != gap[:-1], np.diff(source) != 1))
    pieces = [
        values[run[0] : run[-1] + 1]
        if run[0] >= 0
        else da.full(
            (len(run), *values.shape[1:]), np.nan, dtype=values.dtype, chunks=values.chunksize
        )
        for run in np.split(source, breaks + 1)
    ]
    step = size if values.numblocks[0] == 1 else values.chunksize[0]
    return da.concatenate(pieces).rechunk({0: step}, method="tasks")


def _stacked(scene: Scene, slices: Sequence[xr.Variable]) -> xr.Variable:
    for dim in reversed(scene.stack_dims):
        size = scene.cube.sizes[dim]
        slices = [
            xr.Variable.concat(slices[at : at + size], dim) for at in range(0, len(slices), size)
        ]
    return slices[0]


def _group_coords(cube: xr.DataArray, groups: np.ndarray) -> dict[Hashable, Any]:
    numbers = np.arange(groups.max() + 1)
    coords: dict[Hashable, Any] = {"band_group": numbers, "group_of_band": ("band", groups)}
    if "wavelength" in cube.coords:
        members = [cube["wavelength"].values[groups == number] for number in numbers]
        for name, end in (("lowest_wavelength", np.min), ("highest_wavelength", np.max)):
            coords[name] = ("band_group", list(map(end, members)), {"units": "nm"})
    return coords
