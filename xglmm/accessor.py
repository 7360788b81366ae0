"""`.glmm` on xarray objects. It holds no state, and imports what it forwards to when called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import xarray as xr

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from xglmm.api import Endmembers
    from xglmm.api.forecast import Forecast
    from xglmm.api.model import Model
    from xglmm.cube.dimensions import Dims
    from xglmm.io.truth.plots import Classes
    from xglmm.storage.location import PathLike, StorageOptions
    from xglmm.view.page import Page
    from xglmm.view.plot.canvas import Panels
    from xglmm.view.plot.palette import Colors
    from xglmm.view.plot.scale import Cmap

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class _CubeAccessor(Generic[Data]):
    def __init__(self, data: Data) -> None:
        self._data: Data = data

    def unmix(self, endmembers: "Endmembers" = None, **options: Any) -> xr.Dataset:
        """Find how much of each endmember is in each pixel. See `xglmm.unmix` for the options."""
        from xglmm import api

        return api.unmix(self._data, endmembers, **options)

    def fit(self, endmembers: "Endmembers" = None, **options: Any) -> "Model":
        """Learn a model from a sample, to keep and to `predict` with. See `xglmm.fit`."""
        from xglmm import api

        return api.fit(self._data, endmembers, **options)

    def plan(self, endmembers: "Endmembers", **options: Any) -> "Forecast":
        """What `unmix` would take with these arguments. See `xglmm.plan`."""
        from xglmm import api

        return api.plan(self._data, endmembers, **options)

    def extract_endmembers(self, count: int | str | None = None, **options: Any) -> xr.DataArray:
        """Find the cube's purest spectra. See `xglmm.extract_endmembers`."""
        from xglmm import api

        return api.extract_endmembers(self._data, count, **options)

    def select_endmembers(self, library: Any, **options: Any) -> xr.DataArray:
        """Find the few spectra of a large library that the cube holds, each with its `share`.

        See `xglmm.api.extract.select_endmembers` for the options.
        """
        from xglmm.api.extract import select_endmembers

        return select_endmembers(self._data, library, **options)

    def absorptions(
        self, window: tuple[float, float], library: Any = None, **options: Any
    ) -> xr.Dataset:
        """Map the deepest absorption within a `window` in nm, and its best match in a `library`.

        See `xglmm.api.absorptions.absorptions` for the options.
        """
        from xglmm.api.absorptions import absorptions

        return absorptions(self._data, window, library, **options)

    def sample(self, features: Any, by: str | None = None, **options: Any) -> xr.DataArray:
        """Make a library of the classes in column `by`, from the pixels under points or polygons.

        See `xglmm.api.sample.sample` for the options.
        """
        from xglmm.api.sample import sample

        return sample(self._data, features, by, **options)

    def plot_rgb(
        self,
        wavelengths: Sequence[float] | None = None,
        *,
        dims: "Dims" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a cube in true colour, or in false colour if it has no visible bands.

        Parameters
        ----------
        wavelengths
            Those in nm to show as red, green and blue instead.
        dims
            As in `xglmm.unmix`.
        vmin, vmax
            The values that are black and white. By default, the 1st and 99th percentiles.
        ax
            Where to draw. By default a figure is made.
        """
        from xglmm.view.plot import true_colour
        from xglmm.view.plot.scale import Scale

        return true_colour.rgb(self._data, wavelengths, dims, Scale(None, vmin, vmax), ax)


@xr.register_dataarray_accessor("glmm")
class DataArrayAccessor(_CubeAccessor[xr.DataArray]):
    """`.glmm` on a cube or a library."""

    def members(self) -> xr.DataArray:
        """The spectra behind a library's classes, each with its class in `member_of`."""
        from xglmm.library.canonical import as_library
        from xglmm.library.classes import members

        return members(as_library(self._data))

    def identify(self, reference: Any, **options: Any) -> "DataFrame":
        """The closest matches in `reference` for each spectrum of this library.

        See `xglmm.api.identify.identify` for the options.
        """
        from xglmm.api.identify import identify

        return identify(self._data, reference, **options)

    def resample(self, target: Any, *, fwhm: Any = None) -> xr.DataArray:
        """This library on the bands of a cube or a library, at wavelengths, or for a named sensor.

        See `xglmm.api.resample.resample`.
        """
        from xglmm.api.resample import resample

        return resample(self._data, target, fwhm=fwhm)

    def save(
        self, path: "PathLike", *, overwrite: bool = False, storage_options: "StorageOptions" = None
    ) -> None:
        """Write this library with its classes, for `xglmm.open_endmembers` to read back the same.

        Parameters
        ----------
        path
            A path or URL that ends in ``.csv``, or in ``.sli`` for an ENVI library.
        overwrite
            Replace files that are there.
        storage_options
            Passed to the fsspec file system.
        """
        from xglmm.io.libraries.save import save_library

        save_library(self._data, path, overwrite=overwrite, storage_options=storage_options)

    def plot_spectra(
        self,
        names: str | Sequence[str] | None = None,
        *,
        continuum_removed: bool = False,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw this library's spectra, each class with the range of the middle 90% of its members.

        Parameters
        ----------
        names
            The endmembers to draw. By default, all.
        continuum_removed
            Divide each spectrum by its convex hull, to show its absorptions.
        colors
            Matplotlib's colours: some by name, or one for each in order.
        vmin, vmax
            The ends of the vertical axis.
        ax
            Where to draw. By default a figure is made.
        """
        from xglmm.view.plot import spectra
        from xglmm.view.plot.scale import Scale

        return spectra.of_library(
            self._data, names, continuum_removed, colors, Scale(None, vmin, vmax), ax
        )


@xr.register_dataset_accessor("glmm")
class DatasetAccessor(_CubeAccessor[xr.Dataset]):
    """`.glmm` on a result, or on a cube with a variable for each band.

    The plots share these arguments. `colors` are matplotlib's colours for the materials: some by
    name, or one for each in order. `cmap` is a colour map. `vmin` and `vmax` are the ends of the
    colour bar, or else of the vertical axis. `ax` has an axes for each panel; by default a figure
    is made.
    """

    def areas(
        self,
        zones: Any = None,
        *,
        by: str | None = None,
        reference: Any = None,
        confidence: float = 0.95,
        classes: "Classes" = None,
        layer: str | None = None,
        reference_layer: str | None = None,
        storage_options: "StorageOptions" = None,
    ) -> "DataFrame":
        """Each material's share of the ground that was seen, and its area there.

        Parameters
        ----------
        zones
            Polygons in any CRS, as a file or a GeoDataFrame. Each gets rows of its own, from the
            pixels whose centres it holds.
        by
            The column that names the zones. Those that share a name are one.
        reference, classes
            Plots whose fractions are known, as in `xglmm.evaluate`. They correct the shares and
            the areas. They must be a random sample of the ground, or have a column `weight`: the
            inverse of each one's chance of being drawn.
        confidence
            The chance that an interval holds the true share.
        layer, reference_layer
            The layers of the two files. Without zones, `layer` is the reference's.
        storage_options
            Passed to the fsspec file system.

        Returns
        -------
        pandas.DataFrame
            A row for each material, and for each zone and each slice of a stack. The columns are
            `share`, `area_m2` (off a map, `area_pixels`) and `seen`: the share of the zone that had
            data and was not under cloud. Where that is 0, the others are NaN. A reference adds
            `share_low`, `share_high`, the map's own `mapped_share`, and the number of `plots`.
            For `changes`, the rows are the ground that `changed`, and each class's net change.
        """
        from xglmm.analysis.areas import Given, areas

        given = Given(zones, by, reference, classes, layer, reference_layer, storage_options)
        return areas(self._data, given, confidence)

    def composite(
        self,
        freq: str,
        *,
        fill: Any = None,
        store: "PathLike | None" = None,
        overwrite: bool = False,
        storage_options: "StorageOptions" = None,
    ) -> xr.Dataset:
        """A result with a slice for each period: the median of its trusted dates.

        Parameters
        ----------
        freq
            The period, as in pandas: "MS" for months, "QS", "YS" or "10D".
        fill
            The longest gap to bridge by a straight line: a number of empty periods, or a time
            between the periods on either side, such as "90D". By default none is.
        store, overwrite, storage_options
            As in `xglmm.unmix`. Without a store, the result is lazy.

        Returns
        -------
        xarray.Dataset
            `abundances`, `abundance_std`, `quality`, and the number of `observations`.
        """
        from xglmm.analysis.series import composite
        from xglmm.run.delivery import stored

        maps = composite(self._data, freq, fill)
        return stored(maps, self._data, store, overwrite, storage_options)

    def changes(
        self,
        *,
        level: float = 0.05,
        store: "PathLike | None" = None,
        overwrite: bool = False,
        storage_options: "StorageOptions" = None,
    ) -> xr.Dataset:
        """Where the cover of a stack changed and stayed so, judged by each pixel's own scatter.

        Parameters
        ----------
        level
            The most of unchanged ground that may be called changed.
        store, overwrite, storage_options
            As in `xglmm.unmix`. Without a store, the result is lazy.

        Returns
        -------
        xarray.Dataset
            `changed`; the first `date` after, or NaT; the `change` of each class, or 0; and the
            `p_value`. A pixel with under six trusted dates has NaN in the last two. `areas`,
            `plot_changes` and `export` take it.
        """
        from xglmm.analysis.series import changes
        from xglmm.run.delivery import stored

        return stored(changes(self._data, level), self._data, store, overwrite, storage_options)

    def to_geotiff(
        self,
        path: "PathLike",
        *,
        variable: str = "abundances",
        overwrite: bool = False,
        storage_options: "StorageOptions" = None,
    ) -> None:
        """Write a map as a Cloud-Optimized GeoTIFF, with a band for each material and slice.

        Parameters
        ----------
        path
            A local path or an fsspec URL.
        variable
            Any that has y and x, such as "abundance_std", "quality" or "novelty".
        overwrite
            Replace an earlier GeoTIFF that xglmm wrote.
        storage_options
            Passed to the fsspec file system.
        """
        from xglmm.io.cog import export

        export(self._data, path, overwrite, storage_options, variable)

    def export(
        self,
        folder: "PathLike",
        *,
        variables: str | Sequence[str] | None = None,
        colors: "Colors" = None,
        overwrite: bool = False,
        storage_options: "StorageOptions" = None,
    ) -> list[str]:
        """Write a Cloud-Optimized GeoTIFF for each date and map, and a STAC item for each date.

        It takes any Dataset of maps along y and x, and returns the paths of the files.

        Parameters
        ----------
        folder
            A local path or an fsspec URL.
        variables
            By default, every map that has no bands, and "dominant": each pixel's largest class.
        overwrite
            Replace files that xglmm wrote. No other file is ever replaced.
        storage_options
            Passed to the fsspec file system.
        """
        from xglmm.view.export import export

        return export(self._data, folder, variables, colors, overwrite, storage_options)

    def report(
        self,
        path: "PathLike | None" = None,
        *,
        reference: Any = None,
        classes: "Classes" = None,
        zones: Any = None,
        by: str | None = None,
        layer: str | None = None,
        reference_layer: str | None = None,
        title: str | None = None,
        colors: "Colors" = None,
        storage_options: "StorageOptions" = None,
    ) -> "Page":
        """Make one HTML page of this result, which opens with whether it can be trusted.

        Parameters
        ----------
        path
            A path or URL to write it to. An earlier report there is replaced; no other file is.
        reference, classes
            Known fractions to score the result against, as in `xglmm.evaluate`. They correct its
            areas too.
        zones, by, layer, reference_layer
            As in `areas`.
        title
            By default, the file's name.
        storage_options
            Passed to the fsspec file system.

        Returns
        -------
        Page
            A notebook shows it. Its `html` is the page's text.
        """
        from xglmm.analysis.areas import Given
        from xglmm.view.report import report

        given = Given(zones, by, reference, classes, layer, reference_layer, storage_options)
        return report(self._data, path, given, title, colors)

    def explore(
        self,
        *,
        colors: "Colors" = None,
        cmap: "Cmap" = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> "Page":
        """Show the maps in a notebook, to pan and zoom. This needs Bokeh, and no network.

        `cmap`, `vmin` and `vmax` are for the abundances. The page's text is its `html`.
        """
        from xglmm.view.explore import explore
        from xglmm.view.plot.scale import Scale

        return explore(self._data, colors, Scale(cmap, vmin, vmax))

    def colors(self) -> dict[str, str]:
        """The colour that the plots give each material, as a code such as "#1f63d6"."""
        from xglmm.result.derived import any_result
        from xglmm.view.plot import palette

        return palette.as_hex(any_result(self._data))

    def plot_abundances(
        self,
        *,
        colors: "Colors" = None,
        cmap: "Cmap" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Panels" = None,
    ) -> "np.ndarray":
        """Map each endmember's abundance; with `colors`, from white to its colour.

        Returns an axes for each.
        """
        from xglmm.view.plot import maps
        from xglmm.view.plot.scale import Scale

        return maps.abundances(self._data, colors, Scale(cmap, vmin, vmax), ax)

    def plot_composite(
        self,
        endmembers: Sequence[str] | None = None,
        *,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Map all abundances at once, blending a colour for each endmember.

        Parameters
        ----------
        endmembers
            The only ones to show. Without `colors`, up to three, as red, green and blue.
        vmin, vmax
            The abundances that get none and all of their colour.
        """
        from xglmm.view.plot import maps
        from xglmm.view.plot.scale import Scale

        return maps.composite(self._data, endmembers, colors, Scale(None, vmin, vmax), ax)

    def plot_cover(
        self,
        *,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each material's share of the ground, in percent, over the dates of a stack."""
        from xglmm.view.plot import charts
        from xglmm.view.plot.scale import Scale

        return charts.cover(self._data, colors, Scale(None, vmin, vmax), ax)

    def plot_changes(self, *, colors: "Colors" = None, ax: "Panels" = None) -> "np.ndarray":
        """Map the `changes`: their dates, and the class that lost most. Returns the two axes."""
        from xglmm.view.plot import series

        return series.change_maps(self._data, colors, ax)

    def plot_absorptions(self, *, colors: "Colors" = None, ax: "Panels" = None) -> "np.ndarray":
        """Map the depth and position of `absorptions`, and any commonest matches.

        Returns an axes for each.
        """
        from xglmm.view.plot import absorptions

        return absorptions.maps(self._data, colors, ax)

    def plot_series(
        self,
        *,
        row: int | None = None,
        column: int | None = None,
        x: float | None = None,
        y: float | None = None,
        colors: "Colors" = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one pixel of a stack over time, with its change. It is chosen as in `plot_pixel`."""
        from xglmm.view.plot import series

        where = {"row": row, "column": column, "x": x, "y": y}
        return series.pixel_series(self._data, where, colors, ax)

    def plot_quality(self, *, colors: "Colors" = None, ax: "Axes | None" = None) -> "Axes":
        """Map `quality`. `colors` goes by the names in its `flag_meanings`, and "good"."""
        from xglmm.view.plot import trust_maps

        return trust_maps.quality(self._data, colors, ax)

    def plot_novelty(
        self,
        *,
        cmap: "Cmap" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Map `novelty`: blue where the library explains a pixel, and yellow to red above 1."""
        from xglmm.view.plot import trust_maps
        from xglmm.view.plot.scale import Scale

        return trust_maps.novelty(self._data, Scale(cmap, vmin, vmax), ax)

    def plot_evaluation(
        self,
        reference: Any,
        *,
        classes: "Classes" = None,
        layer: str | None = None,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Panels" = None,
        storage_options: "StorageOptions" = None,
    ) -> "np.ndarray":
        """Draw the abundances against known fractions, which are given as to `xglmm.evaluate`.

        `vmin` and `vmax` are the ends of both axes. Returns an axes for each class that is scored.
        """
        from xglmm.analysis.evaluation import paired
        from xglmm.result.derived import any_result
        from xglmm.view.plot import charts
        from xglmm.view.plot.scale import Scale

        result, scale = any_result(self._data), Scale(None, vmin, vmax)
        pairs = paired(result, reference, classes, layer, storage_options)
        return charts.evaluation(result, pairs, colors, scale, ax)

    def plot_pixel(
        self,
        cube: xr.DataArray | xr.Dataset,
        *,
        row: int | None = None,
        column: int | None = None,
        x: float | None = None,
        y: float | None = None,
        dims: "Dims" = None,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Panels" = None,
    ) -> "np.ndarray":
        """Draw one pixel's spectrum with its fit, and beside it the pixel's own endmembers.

        Parameters
        ----------
        cube
            The cube that was unmixed.
        row, column
            The pixel, counted from 0 in the result.
        x, y
            Or a point in it, in map coordinates.
        dims
            As in `xglmm.unmix`.
        ax
            Two axes to draw on. By default a figure is made.
        """
        from xglmm.view.plot import pixel
        from xglmm.view.plot.scale import Scale

        where = {"row": row, "column": column, "x": x, "y": y}
        return pixel.pixel(self._data, cube, where, dims, colors, Scale(None, vmin, vmax), ax)

    def plot_variability(
        self,
        *,
        colors: "Colors" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Panels" = None,
    ) -> "np.ndarray":
        """Draw each endmember's spread around its reference. Returns an axes for each."""
        from xglmm.view.plot import spectra
        from xglmm.view.plot.scale import Scale

        return spectra.variability(self._data, colors, Scale(None, vmin, vmax), ax)

    def plot_fit(
        self,
        *,
        cmap: "Cmap" = None,
        vmin: float | tuple[float, float] | None = None,
        vmax: float | tuple[float, float] | None = None,
        ax: "Panels" = None,
    ) -> "np.ndarray":
        """Map `rmse`, and `sam` in degrees. A limit may be a pair. Returns an axes for each."""
        from xglmm.view.plot import trust_maps

        return trust_maps.fit(self._data, cmap, vmin, vmax, ax)

    def plot_uncertainty(
        self,
        *,
        cmap: "Cmap" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        ax: "Panels" = None,
    ) -> "np.ndarray":
        """Map `abundance_std`, from "bayes" or "cover". Returns an axes for each endmember."""
        from xglmm.view.plot import trust_maps
        from xglmm.view.plot.scale import Scale

        return trust_maps.uncertainty(self._data, Scale(cmap, vmin, vmax), ax)

    def plot_convergence(self, *, ax: "Panels" = None) -> "np.ndarray":
        """Draw the cost's terms and the relative changes by iteration. Returns the two axes."""
        from xglmm.view.plot import charts

        return charts.convergence(self._data, ax)
