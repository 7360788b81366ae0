"""A library written as CSV or as an ENVI library, with its classes, to be read back the same."""

import posixpath
import re
import uuid
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message
from xglmm.io import envi_header
from xglmm.io.libraries import saved_table
from xglmm.io.libraries._spectra import CLASS_COLUMN
from xglmm.io.sidecars import beside, split_name
from xglmm.library.canonical import as_library
from xglmm.library.classes import members
from xglmm.storage.location import (
    Location,
    PathLike,
    StorageOptions,
    explaining_full_disk,
    explaining_refusal,
    locate,
)


def save_library(
    library: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write every member of a library, with its class and metadata.

    Parameters
    ----------
    library
        Anything that `unmix` takes as endmembers.
    path
        A path or URL that ends in ``.csv``, or in ``.sli`` for an ENVI library. That has its
        header beside it as ``.hdr``, and its classes as ``.sli.csv``.
    overwrite
        Whether to replace files that are there.
    storage_options
        Passed to fsspec for URLs.
    """
    place = Location.of(path, storage_options)
    spectra = _every_member(as_library(library))
    suffix = split_name(path)[1].lower()
    if suffix == ".csv":
        files = [(place, saved_table.spectra_text(spectra).encode())]
    elif suffix == ".sli":
        files = [
            (_header_place(place), _header_text(spectra).encode()),
            (place.with_suffix(".csv"), saved_table.classes_text(spectra).encode()),
            (place, spectra.values.T.astype("<f8").tobytes()),
        ]
    else:
        raise ValueError(f"{place} must end in .csv, or in .sli for an ENVI library.")
    for target, _ in files:
        filesystem, inner = locate(target.url, target.options)
        if filesystem.isdir(inner):
            raise IsADirectoryError(f"{target} is a folder. Choose another name.")
        if not overwrite and target.exists():
            fix = Message("Choose another name, or set $overwrite.", overwrite=True)
            raise FileExistsError(Message(f"{target} exists.", fix))
    with explaining_refusal(place, "the library"), explaining_full_disk(place, "Free some space."):
        _write_together(files)


def _every_member(library: xr.DataArray) -> xr.DataArray:
    """The members, each with the metadata of its class and that class in `CLASS_COLUMN`."""
    spectra = members(library)
    classes = spectra["member_of"].values
    owners = library.indexes["endmember"].get_indexer(classes)
    metadata = {
        name: ("endmember", coord.values[owners])
        for name, coord in library.coords.items()
        if coord.dims == ("endmember",) and name != "endmember"
    }
    metadata[CLASS_COLUMN] = ("endmember", classes)
    return spectra.drop_vars("member_of").assign_coords(metadata)


def _header_place(binary: Location) -> Location:
    """Where the reader will look for the header. A cube of the same name keeps its own."""
    found = envi_header.find_header(binary.url, binary.options)
    if found is None:
        return Location(beside(binary.url, split_name(binary.url)[0] + ".hdr"), binary.options)
    try:
        kind = envi_header.read_header(found, binary.options).get("file type", "")
    except ValueError:
        kind = ""
    is_of_library = "library" in kind.lower()
    return Location(found, binary.options) if is_of_library else binary.with_suffix(".hdr")


def _header_text(spectra: xr.DataArray) -> str:
    fields: dict[str, object] = {
        "file type": "ENVI Spectral Library",
        "samples": spectra.sizes["band"],
        "lines": spectra.sizes["endmember"],
        "bands": 1,
        "header offset": 0,
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Nanometers" if "wavelength" in spectra.coords else "Unknown",
    }
    lists = {"spectra names": "endmember", "wavelength": "wavelength", "fwhm": "fwhm"}
    if saved_table.has_labels(spectra):
        lists["band names"] = "band"
    for key, name in lists.items():
        if name in spectra.coords:
            fields[key] = _braced(spectra[name].values)
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())


def _braced(items: np.ndarray) -> str:
    texts = (re.sub(r"[,;{}\r\n]", "-", str(item)).strip() or "-" for item in items.tolist())
    return "{\n " + ",\n ".join(texts) + "}"


def _write_together(files: list[tuple[Location, bytes]]) -> None:
    """Write all under other names first. The last file, which readers open, arrives last."""
    last = files[-1][0]
    filesystem, path = locate(last.url, last.options)
    drafts = [target.with_suffix(f".{uuid.uuid4().hex[:8]}.partial") for target, _ in files]
    try:
        if not last.remote:
            filesystem.makedirs(posixpath.dirname(path), exist_ok=True)
        for draft, (_, content) in zip(drafts, files, strict=True):
            filesystem.pipe_file(locate(draft.url, draft.options)[1], content)
        if len(files) > 1:
            # Old values must not be found beside a new header.
            last.remove()
        for draft, (target, _) in zip(drafts, files, strict=True):
            filesystem.mv(*(locate(each.url, each.options)[1] for each in (draft, target)))
    finally:
        for draft in drafts:
            draft.remove(quietly=True)
