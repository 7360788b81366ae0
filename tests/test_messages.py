import pickle
import shlex
import warnings

import click
import numpy as np
import pytest
import scipy.io
import xarray as xr

import xglmm
from xglmm import cli
from xglmm._messages import Message, warn


def printed(capsys, line):
    """The warnings and errors of a command."""
    with warnings.catch_warnings(action="always"), pytest.raises(SystemExit):
        cli.main(shlex.split(line))
    return capsys.readouterr().err


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube = xr.DataArray(np.ones((2, 3, 4)), dims=("y", "x", "band"))
    cube.to_dataset(name="cube").to_netcdf("cube.nc")
    scipy.io.savemat("two.mat", {"first": np.eye(4, 2), "second": np.eye(4, 2)})


def test_advice_and_kind_survive_pickling_and_wrapping():
    with pytest.warns(xglmm.UnmixingWarning) as caught:
        warn("Give $scale or $offset=.", kind="units", scale=0.5, offset=...)
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert str(warning) == "Give scale=0.5 or offset=."
    assert (warning.kind, warning.advice) == ("units", {"scale": 0.5, "offset": ...})

    with pytest.warns(xglmm.UnmixingWarning, match=r"offset=\. Then try again") as caught:
        warn(Message.of(warning), "Then try again.")
    assert (caught[0].message.kind, caught[0].message.advice) == (warning.kind, warning.advice)

    with pytest.raises(ValueError, match=r"Choose with variable=\.$") as error:
        xglmm.open_endmembers("two.mat")
    wrapped = ValueError(Message("As a library:", Message.of(error.value)))
    assert Message.of(pickle.loads(pickle.dumps(wrapped))).advice == {"variable": ...}


def test_a_reader_says_what_its_warning_is_about():
    cube = xr.open_dataarray("cube.nc").load()
    with pytest.warns(xglmm.UnmixingWarning, match="give wavelengths=") as caught:
        xglmm.open_cube(cube, sensor="sentinel-2")
    assert (caught[0].message.kind, caught[0].message.advice) == ("bands", {"wavelengths": ...})


@pytest.mark.parametrize("name", ["$by.mat", "by=class.mat", "{by}.mat", "{}.mat", "$variable.mat"])
def test_the_name_of_a_file_is_left_alone(tmp_path, capsys, name):
    (tmp_path / "two.mat").rename(tmp_path / name)
    said = printed(capsys, f"convert {name} out.csv")
    assert said.endswith(f"{name} could be the spectra. Choose with --library-variable.\n")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("unmix cube.nc out.zarr --endmembers two.mat", "Choose with --library-variable."),
        ("info two.mat", "Choose with --variable."),
        ("unmix cube.nc out.zarr --scale 0", "--scale takes numbers above 0"),
        ("unmix cube.nc out.zarr --exclude-wavelengths 1-2", "--exclude-wavelengths is in nm"),
        ("convert two.mat out.csv --library-variable first --skip 1", "--values-from and --skip."),
    ],
)
def test_a_command_advises_flags(capsys, line, said):
    assert said in printed(capsys, line)


@pytest.mark.parametrize(
    ("command", "advice", "flag"),
    [
        ("sample", {"whole": False}, "--edges"),
        ("unmix", {"mask_file": False}, "--mask-file none"),
        ("unmix", {"names": ...}, "--name"),
        ("unmix", {"names_from": "soil type"}, "--names-from 'soil type'"),
        ("unmix", {"variables": ["rmse", "sam"]}, "--variables rmse,sam"),
        ("evaluate", {"classes": {1: "roof", 2: "tree"}}, "--classes 1=roof,2=tree"),
        ("unmix", {"dims": None}, "dims=None"),
    ],
)
def test_a_value_is_spelt_as_its_flag_takes_it(monkeypatch, capsys, command, advice, flag):
    def work(*_):
        text = f"Try ${next(iter(advice))}."
        warn(text, **advice)
        raise ValueError(Message(text, **advice))

    monkeypatch.setattr(click.Group, "invoke", work)
    assert printed(capsys, command) == f"warning: Try {flag}.\nerror: Try {flag}.\n"
