"""Tables of spectra, read in two steps: infer the layout, then read by it.

All guessing is in the first step, and gives way to whatever the user states.
"""

import xarray as xr

from xglmm.io.libraries._cells import Sheet, read_sheet
from xglmm.io.libraries._files import File
from xglmm.io.libraries.table.columns import layout_of_columns
from xglmm.io.libraries.table.grid import Grid, make_grid
from xglmm.io.libraries.table.layout import Layout
from xglmm.io.libraries.table.orientation import find_orientation
from xglmm.io.libraries.table.reading import read_by
from xglmm.io.libraries.table.rows import layout_of_rows


def read(file: File) -> xr.DataArray:
    return read_table(read_sheet(file))


def read_table(sheet: Sheet, format_name: str = "Table") -> xr.DataArray:
    """The spectra, with the layout in words in `encoding["layout"]`."""
    grid = make_grid(sheet)
    layout = infer_layout(grid)
    spectra = read_by(layout, grid, format_name)
    spectra.encoding["layout"] = layout.in_words(grid)
    return spectra


def infer_layout(grid: Grid) -> Layout:
    orientation, axis = find_orientation(grid)
    return layout_of_rows(grid, axis) if orientation == "rows" else layout_of_columns(grid, axis)
