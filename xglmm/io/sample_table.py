"""The result for a table of spectra, as a table with a row for each."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xglmm.io.libraries._cells import is_value
from xglmm.io.titles import free_title
from xglmm.storage.location import (
    Location,
    check_replaceable_file,
    explaining_full_disk,
    explaining_refusal,
)

# The last columns, by which an earlier table of ours is known.
_ENDING = ("rmse", "sam", "novelty", "quality")
# A spreadsheet runs text that opens with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class SampleTable:
    place: Location
    overwrite: bool
    # The input's own columns, if it was a table. They are written back as they were typed.
    typed: pd.DataFrame | None = None

    def check_replaceable(self) -> None:
        check_replaceable_file(self.place, self.overwrite, self._is_ours)

    def _is_ours(self) -> bool:
        header = (self.place.read() or b"").partition(b"\n")[0].strip()
        return header.endswith(",".join(_ENDING).encode())

    def write(self, result: xr.Dataset) -> xr.Dataset:
        """`result` is along `sample`. Returns it with its maps in memory."""
        names = [name for name in ("abundances", "abundance_std", *_ENDING) if name in result]
        result = result.assign(result[names].compute())
        columns: list[tuple[str, Any]] = []
        for name, suffix in (("abundances", ""), ("abundance_std", "_std")):
            if name in result:
                values = result[name].transpose("endmember", "sample").values
                columns += zip(result["endmember"].values + suffix, values, strict=True)
        columns += [(name, result[name].values) for name in _ENDING]
        labels = {str(key): c.values for key, c in result.coords.items() if c.dims == ("sample",)}
        own = {"sample": labels.pop("sample")}
        for title, cells in (labels if self.typed is None else self.typed).items():
            own[free_title(str(title), own | dict(columns))] = np.asarray(cells)
        columns = [*own.items(), *columns]
        # Objects, since pandas would make 1.0 of the 1 in a column that has a 1.5 or a blank.
        series = [
            pd.Series(list(map(_as_text, v)), dtype=object)
            if v.dtype.kind in "OUT"
            else pd.Series(v)
            for _, v in columns
        ]
        text = pd.concat(series, axis=1).set_axis([_as_text(title) for title, _ in columns], axis=1)
        self.check_replaceable()
        with explaining_refusal(self.place, "OUT"), explaining_full_disk(self.place, "Free space."):
            self.place.write(text.to_csv(index=False, lineterminator="\n").encode())
        return result


def _as_text(cell: object) -> object:
    if isinstance(cell, datetime):  # a workbook gives every date a time
        return str(cell).removesuffix(" 00:00:00")
    is_formula = isinstance(cell, str) and cell.startswith(_FORMULA) and not is_value(cell.strip())
    return f"'{cell}" if is_formula else cell
