"""What the release documented keeps working. released.json was written by it; only add to it."""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr

import xglmm
from xglmm.cli import xglmm as command

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def written(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return parameter.name + default.replace(" ", "")


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments_and_their_defaults(name):
    found = pkgutil.resolve_name(name)
    if (arguments := RELEASED["names"][name]) is None:
        return
    positional, _, keywords = (part.split() for part in arguments.partition("*"))
    now = inspect.signature(found).parameters.values()
    by_position = [one for one in now if one.kind is one.POSITIONAL_OR_KEYWORD]
    assert list(map(written, by_position[: len(positional)])) == positional
    assert all(one.default is not one.empty for one in by_position[len(positional) :])
    assert set(keywords) - set(map(written, now)) == set()


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    released, now = RELEASED["commands"][name].split(), command.commands[name].params
    flags = {flag for one in now for flag in (*one.opts, *one.secondary_opts)}
    assert {word for word in released if word.startswith("-")} - flags == set()
    arguments = [word for word in released if not word.startswith("-")]
    assert sum(isinstance(one, click.Argument) for one in now) == len(arguments)


@pytest.fixture
def stores(tmp_path):
    """Each method's result and checkpoint after 2 iterations, and its abundances after 2 and 3."""
    shutil.unpack_archive(Path(__file__).with_name("formats") / "release-0.1.0.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize("method", ["glmm", "elmm", "plmm", "bayes", "scls", "fcls"])
def test_its_stores_open_and_its_checkpoints_resume(method, stores):
    expected = xr.load_dataset(stores / "abundances.nc", engine="h5netcdf")
    stored = xglmm.open_result(stores / f"{method}.zarr")
    np.testing.assert_array_equal(stored["abundances"], expected[f"{method}_2"])
    scene = xr.load_dataset(stores / "scene.nc", engine="h5netcdf", decode_coords="all")
    options = {"method": method, "max_iter": 3, "tol": 0}
    checkpoint = stores / f"{method}-checkpoint"
    result = xglmm.unmix(scene["cube"], scene["endmembers"], checkpoint=checkpoint, **options)
    last = expected.get(f"{method}_3", expected[f"{method}_2"])
    np.testing.assert_allclose(result["abundances"], last, atol=1e-4)
    if f"{method}_3" in expected:
        np.testing.assert_array_equal(result["objective"][:2], stored["objective"])
