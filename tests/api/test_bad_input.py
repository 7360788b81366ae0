import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.cube_files import counting_computes
from tests.scenes import random_scene

SCENE = random_scene()
CUBE, LIBRARY = SCENE["cube"], SCENE["endmembers"]


def changed(array, where, value):
    array = array.copy()
    array[where] = value
    return array


REFUSED_UNREAD = [
    ({"endmembers": LIBRARY.values[:10]}, "10 bands and the cube has 12"),
    ({"endmembers": LIBRARY.values.T}, "transposed"),
    ({"endmembers": changed(LIBRARY, (3, 1), np.inf)}, "'material 1' is inf"),
    ({"endmembers": LIBRARY.values[:, [0, 1, 0]]}, "'endmember_1', 'endmember_3' are duplicates"),
    ({"endmembers": 13}, "13 endmembers and only 12"),
    ({"endmembers": 0}, "at least 1"),
    ({"endmembers": 2.5}, "whole number"),
    ({"endmembers": changed(LIBRARY, (slice(None), 0), 0)}, "'material 0' is all zeros.*fcls"),
    ({"cube": CUBE.isel(band=0)}, "which of the dimensions"),
    ({"cube": CUBE.rename(y="a", x="b")}, "dims="),
    ({"cube": CUBE.values}, "must be an xarray"),
    ({"lambda_a": -1}, "lambda_a must be a number, 0 or more"),
    ({"lambda_m": 0}, "lambda_m must be a number above 0"),
    ({"lambda_psi": np.nan}, "lambda_psi"),
    ({"tol": "small"}, "tol must be a number"),
    ({"max_iter": 0}, "at least 1"),
    ({"lamda_a": 1}, "Did you mean 'lambda_a'"),
    ({"method": "gllm"}, "Did you mean 'glmm'"),
    ({"norm": "l2"}, "Unknown norm"),
    ({"boundary": "wrap"}, "'reflect', 'periodic'"),
    ({"method": "fcls", "lambda_a": 0.1}, "'fcls' has no lambda_a; that is for 'glmm'"),
    ({"alpha": 1}, "that is for 'plmm'"),
    ({"method": "plmm", "norm": "l1"}, "has no norm"),
    ({"method": "elmm", "band_groups": 3}, "has no band_groups"),
    ({"band_groups": 13}, "exceeds the 12 usable bands"),
    ({"band_groups": [400, 1500, 1000]}, "overlap"),
    ({"band_groups": [(400, 1500), (1000, 2400)]}, "overlap"),
    ({"band_groups": [400, 410, 420, 2400]}, "No usable band .* 410 and 420"),
    ({"exclude_wavelengths": [(1.3, 1.5)]}, "micrometres"),
    ({"exclude_wavelengths": [1300, 1400, 1500]}, "pairs"),
    ({"exclude_wavelengths": (0, 3000)}, "No band is left"),
    ({"mask": np.zeros((6, 7), bool)}, "mask has 6 along 'y', where 7"),
    ({"mask": CUBE[..., 0].assign_coords(x=CUBE["x"] + 15) > 0}, "labels of mask along 'x'"),
    ({"memory_limit": "lots"}, "such as '4GiB'"),
    ({"memory_limit": 100}, "7 × 6 plane .* needs"),
    ({"variables": ["scaling"]}, "Give a store"),
    ({"store": "out.zarr", "variables": ["scalling"]}, "Did you mean 'scaling'"),
    ({"store": "out.zarr", "checkpoint": "out.zarr/state"}, "overlap"),
    ({"store": "out.nc"}, r"End the path in \.zarr or \.tif"),
    ({"method": "bayes", "seed": None}, "seed must be a whole number"),
    ({"store": "out.zarr", "zarr_format": 4}, "2 or 3"),
]
REFUSED_LATER = [
    ({"cube": CUBE * np.nan}, "no valid pixel"),
    ({"mask": np.ones((7, 6), bool)}, "no valid pixel"),
    ({"cube": CUBE * 700}, r"spans .* and the library .*library_scale"),
    ({"cube": CUBE.where(CUBE["wavelength"] < 600)}, "3 endmembers and only 2 usable bands"),
    ({"cube": CUBE[:1, :2], "endmembers": 3}, "pixels"),
    ({"initial_abundances": SCENE["abundances"] * 2}, "sum to one"),
    ({"initial_scaling": -1}, "not negative"),
    ({"method": "elmm", "initial_scaling": xr.ones_like(CUBE)}, "ties the bands"),
]


def refuse(arguments, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        xglmm.unmix(**{"cube": CUBE, "endmembers": LIBRARY, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"), REFUSED_UNREAD, ids=[m for _, m in REFUSED_UNREAD]
)
def test_refused_before_any_pixel_is_read(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with counting_computes() as computes:
        refuse(arguments, message)
    assert not computes
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*bands are left out")
@pytest.mark.parametrize(("arguments", "message"), REFUSED_LATER, ids=[m for _, m in REFUSED_LATER])
def test_refused_once_the_data_is_seen(arguments, message, tmp_path):
    refuse({**arguments, "store": tmp_path / "out.zarr"}, message)
    assert not list(tmp_path.iterdir())


def test_a_plan_reads_and_writes_nothing(tmp_path):
    with counting_computes() as computes:
        forecast = CUBE.glmm.plan(LIBRARY, store=tmp_path / "out.zarr")
    assert not computes
    assert not list(tmp_path.iterdir())
    assert forecast.output == 7 * 6 * (4 * (12 * 3 + 3 + 3) + 1)
    assert all(word in str(forecast) for word in ("chunks", "tasks", "memory", "moved", "output"))
    with pytest.raises(TypeError, match="Did you mean 'layout'"):
        CUBE.glmm.plan(LIBRARY, layuot="tiled")
