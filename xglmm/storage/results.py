"""The result store: Zarr as xarray writes it, with a format version and checksums."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xglmm.scheduler import Scheduler
from xglmm.storage import appending
from xglmm.storage.commit import PLAN, Staging
from xglmm.storage.destination import Destination, check_replaceable, is_whole
from xglmm.storage.draft import Draft
from xglmm.storage.encoding import storable
from xglmm.storage.identity import Stamp
from xglmm.storage.location import Location, PathLike, StorageOptions, explaining_refusal
from xglmm.storage.reading import RESULT, current_attributes, is_unfinished, kind_of, open_group

FORMAT_VERSION = RESULT.version
VERSION_KEY = RESULT.version_key


def open_result(path: PathLike, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a result store lazily, having checked that it is whole.

    Each chunk is checked when it is read. One that is lost or damaged raises an `OSError`.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to the fsspec file system.
    """
    return open_group(Location.of(path, storage_options), RESULT)


def is_result(place: Location) -> bool:
    """Whole or not."""
    if attributes := current_attributes(place)[0]:
        return kind_of(attributes) == RESULT
    return is_unfinished(place)


@dataclass
class ResultStore:
    """A destination. `write` and `draft` are for use inside `claimed`."""

    place: Location
    zarr_format: int
    overwrite: bool
    _destination: Destination | None = field(default=None, init=False, repr=False)
    _appends: bool = field(default=False, init=False, repr=False)

    def check_replaceable(self) -> None:
        with explaining_refusal(self.place, "store"):
            check_replaceable(self.place, RESULT, self.overwrite)

    @contextmanager
    def claimed(self, scheduler: Scheduler, append: bool = False) -> Iterator[None]:
        """Keep other writers out. With `append`, a result that is there is kept."""
        with Destination.claimed(self.place, RESULT, self.overwrite, append) as destination:
            destination.claim.try_workers(scheduler.everywhere, "store")
            self._destination = destination
            self._appends = append and is_whole(self.place, RESULT)
            try:
                yield
            finally:
                self._destination, self._appends = None, False

    def write(
        self,
        result: xr.Dataset,
        names: Collection[str],
        scheduler: Scheduler,
        inputs: Stamp | None = None,
    ) -> xr.Dataset:
        """Store the variables of these `names`. Returns `result`, reading those from the store."""
        assert self._destination is not None, "Writing needs the claim."
        chosen = result.drop_vars([name for name in result.data_vars if name not in names])
        draft = Draft(self._destination, chosen, {}, None, scheduler, self.zarr_format)
        stored = draft.commit(inputs=inputs)
        return result.assign({name: stored[name].variable for name in names if result[name].chunks})

    def draft(
        self,
        template: xr.Dataset,
        chunks: Mapping[str, Sequence[int]],
        identity: Mapping[str, Any],
        scheduler: Scheduler,
        append_dim: str | None = None,
    ) -> Draft:
        """Begin a result whose variables named in `chunks` are filled by windows, or resume it."""
        assert self._destination is not None, "A draft needs the claim."
        if append_dim:
            appending.check_dates(storable(xr.Dataset(coords=template.coords)), append_dim)
        onto = append_dim if self._appends else None
        return Draft(
            self._destination, template, chunks, identity, scheduler, self.zarr_format, onto
        )

    def chunks_in_use(self) -> dict[str, int] | None:
        """The sides of the abundances' chunks in the result to append to, or an unfinished one."""
        if self._appends:
            abundances = open_group(self.place, RESULT)["abundances"]
            sides = zip(map(str, abundances.dims), abundances.encoding["chunks"], strict=True)
            return {dim: side for dim, side in sides if dim in ("y", "x")} or None
        plans = ((draft / PLAN).read_json() for draft in Staging(self.place).drafts())
        return next((plan["tiles"] for plan in plans if plan.get("tiles")), None)
