"""Opening a stored group, so that each chunk is checked when it is read."""

import json
import re
from dataclasses import dataclass
from typing import Any

import xarray as xr
import zarr

from xglmm._messages import Message, misuse, where_it_goes
from xglmm.storage.chunks import Checksums, LocationStore, checksum, is_document
from xglmm.storage.commit import UNFINISHED, Staging
from xglmm.storage.encoding import COMPLETE_KEY, RECORD, RECORDS_KEY, Encoded
from xglmm.storage.location import Location, PathLike, StorageOptions

# How the arrays are stored here says nothing of how the user's own copy can be.
_OWN_ENCODING = ("compressors", "filters", "serializer", "shards", "fill_value")
_ROOTS = ("zarr.json", ".zgroup")
# In bytes: variables up to this size are read when the group is opened.
_SMALL = 2**20
_TRIES = 5


@dataclass(frozen=True)
class Kind:
    """What a group may hold."""

    noun: str
    version_key: str
    version: int
    # The first version that has checksums.
    checked_since: int
    # The argument that names its path, and the sentence on how to get a whole one again.
    argument: str
    cure: str


RESULT = Kind(
    "result",
    "xglmm_format_version",
    2,
    2,
    "store",
    Message("Repeat its run with $overwrite.", overwrite=True),
)
MODEL = Kind("model", "xglmm_model_version", 2, 1, "the model", "Fit the model and save it again.")


def kind_of(attributes: dict[str, Any]) -> Kind | None:
    return next((kind for kind in (MODEL, RESULT) if kind.version_key in attributes), None)


def current_attributes(place: Location) -> tuple[dict[str, Any], Location | None]:
    """Those of the latest commit, and the draft that holds it if it is not in place yet."""
    try:
        pending = Staging(place).committed()
    except OSError:  # a reader may have no right to look beside the store
        pending = None
    if pending and (committed := pending.attributes()):
        return committed, pending
    return place.attributes(), None


class StoredGroup(LocationStore):
    """One commit of a group. What is read through it is what that commit wrote, or an error."""

    def __init__(self, place: Location, kind: Kind) -> None:
        super().__init__(place, read_only=True)
        self.kind = kind
        self.attributes, self.pending = current_attributes(place)
        self._check_kind()
        self.checksums: dict[str, Checksums] = {}
        self.zarr_format = 3 if self.read("zarr.json") else 2
        self._records: dict[str, str] = json.loads(self.attributes.get(RECORDS_KEY, "{}"))
        records = place.each(self._read_record, self._records)
        self.checksums = dict(zip(self._records, records, strict=True))

    def read(self, key: str) -> bytes | None:
        name, _, chunk = key.partition("/")
        if name in self.checksums and not is_document(key):
            return self._read_checked(key, self.checksums[name].get(chunk))
        return (self.pending and (self.pending / key).read()) or super().read(key)

    def dataset(self) -> xr.Dataset:
        try:
            options = {"zarr_format": self.zarr_format, "consolidated": self._is_consolidated()}
            dataset = xr.open_zarr(self, **options)  # type: ignore[arg-type]
        except (ValueError, KeyError, TypeError, RuntimeError) as error:
            raise self._damage(f"it does not open ({error})") from error
        if dataset.attrs.get(RECORDS_KEY) != self.attributes.get(RECORDS_KEY):
            raise self._damage("its metadata has changed")
        if lost := set(self.checksums) - set(dataset.variables):
            raise self._damage(f"{min(lost)} is missing")
        # A copy that the user saves must not inherit the marks.
        for key in (COMPLETE_KEY, RECORDS_KEY):
            dataset.attrs.pop(key, None)
        for variable in dataset.variables.values():
            for key in _OWN_ENCODING:
                variable.encoding.pop(key, None)
            # An append rewrites the small variables, and must not spoil a result that is open.
            if variable.chunks and variable.nbytes <= _SMALL and not {"y", "x"} <= {*variable.dims}:
                variable.load(scheduler="sync")
        # xarray's idxmax, among others, fails on NumPy's own strings.
        texts = [name for name, coord in dataset.coords.items() if coord.dtype.kind == "T"]
        dataset = dataset.assign_coords({n: dataset[n].variable.astype(object) for n in texts})
        dataset.encoding["source"] = repr(self.place)
        return dataset

    def encoded(self, name: str) -> Encoded:
        """An array as it is stored."""
        keys = ("zarr.json",) if self.zarr_format == 3 else (".zarray", ".zattrs")
        documents = {key: self.read(f"{name}/{key}") or b"" for key in keys}
        for key, content in documents.items():
            try:
                json.loads(content)
            except ValueError as error:
                raise self._damage(f"{name}/{key} is missing or unreadable") from error
        return Encoded(documents, checksums=dict(self.checksums[name]))

    def verify(self) -> int:
        """Read every chunk that has a checksum, and count them."""
        for name, checksums in self.checksums.items():
            self.encoded(name)
            version: Any = self.zarr_format
            grid = zarr.open_array(self, path=name, mode="r", zarr_format=version).cdata_shape
            # Beyond the grid may lie the chunks of dates that are still being appended.
            found = [key for key in (self.place / name).files() if _is_chunk_within(key, grid)]
            keys = [f"{name}/{chunk}" for chunk in sorted({*checksums, *found})]
            self.place.each(lambda key: self.read(key) is None, keys)
        return sum(map(len, self.checksums.values()))

    def _is_consolidated(self) -> bool:
        """Format 1 was marked as whole a moment before it was consolidated."""
        if self.checksums:
            return True
        root = json.loads(self.read("zarr.json") or b"{}")
        return bool(root.get("consolidated_metadata") or self.read(".zmetadata"))

    def _read_record(self, name: str) -> Checksums:
        key = f"{name}/{RECORD}"
        if (self.place / key).read() is None and not self.pending:
            raise misuse(
                f"{self.place} has no {key}, so xglmm cannot tell whether it is whole. If it was "
                "saved by other means, open it with xarray.open_zarr. Or else:",
                self.kind.cure,
            )
        return dict(json.loads(self._read_checked(key, self._records[name]) or b"{}"))

    def _read_checked(self, key: str, expected: str | None) -> bytes | None:
        """A chunk that has no checksum was never written, and stands for the fill value."""
        if self.pending and expected is None:
            return None
        for folder in filter(None, (self.pending, self.place)):
            content = (folder / key).read()
            if expected == (None if content is None else checksum(content)):
                return content
        raise self._damage(f"{key} is {'missing' if content is None else 'not as it was written'}")

    def _damage(self, fault: str) -> OSError:
        now = current_attributes(self.place)[0]
        if now.get(RECORDS_KEY) != self.attributes.get(RECORDS_KEY):
            return OSError(f"{self.place} has changed since it was opened. Open it again.")
        return OSError(Message(f"{self.place} is damaged: {fault}.", self.kind.cure))

    def _check_kind(self) -> None:
        place, kind, attributes = self.place, self.kind, self.attributes
        if (other := kind_of(attributes)) and other != kind:
            raise ValueError(
                f"{place} is an xglmm {other.noun}, not a {kind.noun}: "
                f"{where_it_goes(other.noun)}, or give the path of a {kind.noun}."
            )
        if attributes.get(COMPLETE_KEY) is False or (not attributes and is_unfinished(place)):
            raise ValueError(
                f"{place} is incomplete: its run has not finished writing. Run it again."
            )
        if kind.version_key not in attributes:
            if not place.exists():
                raise FileNotFoundError(f"{place} does not exist.")
            if has_records(place) and any((place / name).read_json() for name in _ROOTS):
                raise ValueError(
                    f"{place} was changed by other means than xglmm's, as by to_zarr(mode='a'), "
                    "which drops its attributes. Its values are there: read them with "
                    "xarray.open_zarr."
                )
            if has_records(place):
                raise OSError(
                    f"{place} is damaged: its root metadata is lost. Remove it, and write it again."
                )
            raise ValueError(
                f"{place} is not an xglmm {kind.noun} store. Give the Zarr store that xglmm wrote."
            )
        if attributes[kind.version_key] > kind.version:
            raise ValueError(
                f"{place} has format version {attributes[kind.version_key]}, and this xglmm reads "
                f"up to {kind.version}. Upgrade xglmm."
            )
        is_checked = attributes[kind.version_key] >= kind.checked_since
        if COMPLETE_KEY not in attributes or (is_checked and RECORDS_KEY not in attributes):
            raise ValueError(
                f"{place} was saved by other means than xglmm's, so xglmm cannot tell whether it "
                "is whole. Open it with xarray.open_zarr."
            )


def open_group(place: Location, kind: Kind) -> xr.Dataset:
    """If a commit comes in the middle of opening, the group is opened again."""
    for _ in range(_TRIES):
        before = _state(place)
        try:
            return StoredGroup(place, kind).dataset()
        except (OSError, ValueError):
            if _state(place) == before and not before[1]:
                raise
    return StoredGroup(place, kind).dataset()


def _state(place: Location) -> tuple[str | None, Location | None]:
    attributes, pending = current_attributes(place)
    return attributes.get(RECORDS_KEY), pending


def _is_chunk_within(key: str, grid: tuple[int, ...]) -> bool:
    if not re.fullmatch(r"c?[\d./]*", key):
        return False
    return all(int(at) < size for at, size in zip(re.findall(r"\d+", key), grid, strict=False))


def is_unfinished(place: Location) -> bool:
    return (place / UNFINISHED).read() is not None or bool(
        not place.children() and Staging(place).drafts()
    )


def has_records(place: Location) -> bool:
    """Whether xglmm wrote the arrays here, whatever has become of the root."""
    return any((place / name / RECORD).read() for name in ("abundances", "endmembers"))


def open_result(path: PathLike, *, storage_options: StorageOptions = None) -> xr.Dataset:
    return open_group(Location.of(path, storage_options), RESULT)


def kind_at(place: Location) -> Kind | None:
    """What the place holds, whole or not."""
    if attributes := current_attributes(place)[0]:
        return kind_of(attributes)
    return RESULT if is_unfinished(place) else None
