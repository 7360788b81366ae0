"""The download is tested against a loopback server, on files made here."""

import dataclasses
import hashlib
import re
import socket
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import xglmm
from tests import cube_files as files
from xglmm import tutorial

PUBLISHED = tutorial._SAMPLES["hysu"]
SPECTRA = np.array([[500.0, 900, 4000, 2500, 1200], [3000, 3300, 3900, 5000, 4600]])


@pytest.fixture(autouse=True)
def pin(monkeypatch, tmp_path):
    """Changes what "hysu" stands for. No test can reach the real host or the user's cache."""

    def change(**fields):
        sample = dataclasses.replace(tutorial._SAMPLES["hysu"], **fields)
        monkeypatch.setitem(tutorial._SAMPLES, "hysu", sample)

    monkeypatch.delenv("XGLMM_TUTORIAL_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path / "cache" / project)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        change(url=f"http://127.0.0.1:{refusing.getsockname()[1]}/")
        yield change


@pytest.fixture
def origin(tmp_path, pin):
    """A folder like HySU's: the same paths, and the same quirks in the headers."""
    root = tmp_path / "origin"
    paths = [root / path for path in PUBLISHED.checksums]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    cube, library = (next(p for p in paths if p.suffix == suffix) for suffix in (".tif", ".lib"))
    with files.new_tiff(cube, files.stored(packed=True, fill=15000)):
        pass
    wavelength = files.braced(files.WAVELENGTHS / 1000)
    files.write_header(
        cube.with_suffix(".hdr"),
        data_type=2,
        wavelength=wavelength,
        reflectance_scale_factor=10000,
        data_ignore_value=15000,
    )
    SPECTRA.astype("<f8").tofile(library)
    files.write_header(
        library.with_suffix(".hdr"),
        (*SPECTRA.shape, 1),
        data_type=5,
        file_type="ENVI Spectral Library",
        wavelength=wavelength,
        reflectance_scale_factor=1,
        spectra_names="{Grass, Fabric}",
    )
    contents = {path: (root / path).read_bytes() for path in PUBLISHED.checksums}
    pin(checksums={path: hashlib.sha256(data).hexdigest() for path, data in contents.items()})
    return root


@pytest.fixture
def server(origin, pin):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    def handle(*arguments):
        return Handler(*arguments, directory=origin)

    with ThreadingHTTPServer(("127.0.0.1", 0), handle) as http:
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        pin(url=f"http://127.0.0.1:{http.server_port}/")
        yield SimpleNamespace(requests=requests, cube=next(origin.rglob("*.tif")))
        http.shutdown()
        thread.join()


def assert_is_sample(dataset):
    assert dataset.cube.chunks is None
    files.assert_is_scene(dataset.cube.chunk())
    assert dataset.endmembers.dims == ("band", "endmember")
    assert list(dataset.endmember.values) == ["Grass", "Fabric"]
    np.testing.assert_allclose(dataset.endmembers, SPECTRA.T / 10000)
    assert "10.3390/rs13132559" in dataset.attrs["references"]


def test_it_downloads_once(server, tmp_path):
    assert_is_sample(xglmm.tutorial.open_dataset("hysu"))
    assert_is_sample(xglmm.tutorial.open_dataset("hysu"))
    assert server.requests == [f"/{path}" for path in PUBLISHED.checksums]
    assert len(list((tmp_path / "cache" / "xglmm").iterdir())) == 4


# The stand-in's pixels are no mixtures of its spectra.
@pytest.mark.filterwarnings("ignore:.*not explained by the library")
def test_it_is_ready_to_unmix(server):
    dataset = tutorial.open_dataset("hysu")
    result = dataset.cube.glmm.unmix(dataset.endmembers, method="fcls")
    assert result.abundances.shape == (6, 7, 2)
    assert result.abundances.rio.crs.to_epsg() == files.EPSG


def test_a_damaged_file_in_the_cache_is_fetched_again(server, tmp_path):
    tutorial.open_dataset("hysu", cache_dir=tmp_path / "mine")
    (tmp_path / "mine" / PUBLISHED.library).write_bytes(b"cut short")
    assert_is_sample(tutorial.open_dataset("hysu", cache_dir=tmp_path / "mine"))
    assert len(server.requests) == 5


def test_a_download_with_another_checksum_is_discarded(server, tmp_path):
    server.cube.write_text("<html>Please log in</html>")
    with pytest.raises(ConnectionError, match="wrong checksum"):
        tutorial.open_dataset("hysu")
    assert not list((tmp_path / "cache" / "xglmm").iterdir())


def test_a_file_that_the_server_has_lost(server):
    server.cube.unlink()
    with pytest.raises(ConnectionError, match=r"full\.tif could not be downloaded"):
        tutorial.open_dataset("hysu")


def test_offline_it_says_what_to_fetch_and_where_to_put_it():
    with pytest.raises(ConnectionError) as raised:
        tutorial.open_dataset("hysu")
    url = tutorial._SAMPLES["hysu"].url
    for advice in (*PUBLISHED.checksums, url, "folder=", "XGLMM_TUTORIAL_DATA"):
        assert advice in str(raised.value)


def test_a_cache_that_cannot_be_written(server, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="Give cache_dir"):
        tutorial.open_dataset("hysu", cache_dir=tmp_path / "file" / "cache")


def test_only_a_download_needs_the_extra(origin, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert_is_sample(tutorial.open_dataset("hysu", folder=origin))
    with pytest.raises(ImportError, match=r"xglmm\[tutorial\]"):
        tutorial.open_dataset("hysu")


def test_the_environment_names_a_folder_and_the_argument_wins(origin, tmp_path, monkeypatch):
    (flat := tmp_path / "flat").mkdir()
    for path in PUBLISHED.checksums:
        (origin / path).rename(flat / Path(path).name)
    monkeypatch.setenv("XGLMM_TUTORIAL_DATA", str(flat))
    assert_is_sample(tutorial.open_dataset("hysu"))
    with pytest.raises(FileNotFoundError, match=r"origin lacks 'DLR_HySU_HS_full\.tif'"):
        tutorial.open_dataset("hysu", folder=origin)


def test_a_changed_local_file_is_read_with_a_warning(origin):
    header = next(origin.rglob("*full.hdr"))
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.warns(xglmm.UnmixingWarning, match=r"full\.hdr differs from the published"):
        assert_is_sample(tutorial.open_dataset("hysu", folder=origin))


def test_an_unknown_name():
    with pytest.raises(ValueError, match="Did you mean 'hysu'"):
        tutorial.open_dataset("hysi")


def test_the_real_files(shared_data):
    # A checksum that differed would warn, and so fail.
    dataset = tutorial.open_dataset("hysu", folder=shared_data / "hysu")
    assert dataset.sizes == {"y": 86, "x": 123, "band": 135, "endmember": 6}
    assert dataset.cube.rio.crs.to_epsg() == 32632
    # The library was taken from this image, so on one scale each spectrum has a close pixel.
    distances = abs(dataset.cube - dataset.endmembers).mean("band").min(["y", "x"])
    assert (distances < 0.01).all()


def test_the_urls_are_those_that_the_real_files_came_from(shared_data):
    sources = [line.split("\t") for line in (shared_data / "SOURCES.tsv").read_text().splitlines()]
    origins = {"/".join(source[1:]) for source in sources}
    for path in PUBLISHED.checksums:
        assert re.sub("^https://[^/]+/", "", PUBLISHED.url + path) in origins
