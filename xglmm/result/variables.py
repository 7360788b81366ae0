"""The result's variables, declared once, and how the engine's arrays get their labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xglmm.cube.scene import Scene
from xglmm.methods.solve import Solution

OutputDims = Mapping[str, tuple[str, ...]]

COMMON_DIMS: OutputDims = {
    "abundances": ("endmember", "y", "x"),
    "local_endmembers": ("band", "endmember", "y", "x"),
    "reconstruction": ("band", "y", "x"),
    "rmse": ("y", "x"),
    "sam": ("y", "x"),
}

# The long name and the units of each. None stands for the cube's own units.
_VARIABLES: dict[str, tuple[str, str | None]] = {
    "abundances": ("fractional abundance", "1"),
    "abundance_std": ("standard deviation of the abundance", "1"),
    "scaling": ("scaling factor", "1"),
    "local_endmembers": ("endmember in the pixel", None),
    "perturbation": ("departure from the refined endmember", None),
    "reconstruction": ("modelled spectrum", None),
    "rmse": ("root mean square error of the fit", None),
    "sam": ("spectral angle of the fit", "rad"),
    "endmembers": ("reference endmember", None),
    "refined_endmembers": ("refined endmember", None),
    "noise": ("standard deviation of the noise", None),
    "variability": ("relative variation of the endmember", "1"),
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


class Solved(NamedTuple):
    """One slice's solution, and where its bands and groups lie among all of them."""

    solution: Solution
    positions: Mapping[str, np.ndarray]


def assemble(
    scene: Scene,
    slices: Sequence[Solved | None],
    dims: OutputDims,
    endmembers: xr.DataArray,
    groups: np.ndarray,
) -> xr.Dataset:
    """The result, without its attributes. A slice is None if it had no data."""
    sizes = {"band": len(groups), "band_group": groups.max() + 1}
    solved = [one for one in slices if one]
    iterations = max(len(one.solution.history) for one in solved)
    parts = [one and _variables(one, dims, sizes, iterations) for one in slices]
    template = next(part for part in parts if part)
    variables = {
        name: _stacked(
            scene, [part[name] if part else xr.full_like(like, np.nan) for part in parts]
        )
        for name, like in template.items()
    }
    variables["endmembers"] = xr.Variable(endmembers.dims, endmembers.values)

    coords: dict[Hashable, Any] = {
        name: xr.Variable(coord.dims, coord.data, coord.attrs)
        for name, coord in (*endmembers.coords.items(), *scene.cube.coords.items())
        if name not in variables
    }
    coords |= {"good_band": ("band", scene.usable), "iteration": np.arange(1, iterations + 1)}
    if "band_group" in variables["scaling"].dims:
        coords |= _group_coords(scene.cube, groups)
    for name, variable in variables.items():
        long_name, units = _VARIABLES[name]
        units = str(scene.cube.attrs.get("units", "")) if units is None else units
        variable.attrs = {"long_name": long_name} | ({"units": units} if units else {})
        if "y" in variable.dims and "spatial_ref" in coords:
            variable.attrs["grid_mapping"] = "spatial_ref"
    return xr.Dataset({name: variables[name] for name in _VARIABLES if name in variables}, coords)


def _variables(
    solved: Solved, dims: OutputDims, sizes: Mapping[str, int], iterations: int
) -> dict[str, xr.Variable]:
    variables = {}
    for name, values in solved.solution.outputs.items():
        values = values[0] if values.ndim > len(dims[name]) else values  # Ψ with one group
        if dims[name] and (dim := dims[name][0]) in sizes:
            values = _spread(values, solved.positions[dim], sizes[dim])
        variable = xr.Variable(dims[name], values)
        variables[name] = variable.transpose("y", "x", ..., missing_dims="ignore")
    history = solved.solution.history
    for name in history[0]:
        series = [record[name] for record in history] + [np.nan] * (iterations - len(history))
        variables[name] = xr.Variable("iteration", np.array(series, float))
    return variables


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
