"""The result for a table of spectra, as a table with a row for each."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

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

    def check_replaceable(self) -> None:
        check_replaceable_file(self.place, self.overwrite, self._is_ours)

    def _is_ours(self) -> bool:
        header = (self.place.read() or b"").partition(b"\n")[0].strip()
        return header.endswith(",".join(_ENDING).encode())

    def write(self, result: xr.Dataset) -> xr.Dataset:
        """`result` is along `sample`. Returns it with its maps in memory."""
        names = [name for name in ("abundances", "abundance_std", *_ENDING) if name in result]
        result = result.assign(result[names].compute())
        labels = [name for name, coord in result.coords.items() if coord.dims == ("sample",)]
        columns = [(name, result[name].values) for name in sorted(labels, key="sample".__ne__)]
        for name, suffix in (("abundances", ""), ("abundance_std", "_std")):
            if name in result:
                values = result[name].transpose("endmember", "sample").values
                columns += zip(result["endmember"].values + suffix, values, strict=True)
        columns += [(name, result[name].values) for name in _ENDING]
        table = pd.concat([pd.Series(v, name=_as_text(name)) for name, v in columns], axis=1)
        text = table.apply(lambda c: c if c.dtype.kind in "biufM" else c.map(_as_text))
        self.check_replaceable()
        with explaining_refusal(self.place, "OUT"), explaining_full_disk(self.place, "Free space."):
            self.place.write(text.to_csv(index=False, lineterminator="\n").encode())
        return result


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell
