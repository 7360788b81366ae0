from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.io
import xarray as xr
from distributed import Client

import xglmm
from tests.windowed import cluster
from xglmm import extraction, metrics, synthetic
from xglmm._messages import recording_warnings
from xglmm.cube import sampling
from xglmm.io.cubes import open_cube
from xglmm.io.libraries import open_endmembers
from xglmm.spectra import outliers

BANDS = 64
SPECTRA = synthetic.analytic_spectra(6, BANDS).values[:, [0, 1, 3, 4]]
RARE = synthetic.analytic_spectra(8, BANDS).values[:, 6:]


def scene(spectra=SPECTRA, **options):
    options = {"shape": (30, 30), "snr": None, "variability": 0} | options
    return np.moveaxis(synthetic.dc0(spectra, **options).cube.values, -1, 0).copy()


def strips(cube, rows=11):
    return da.from_array(np.asarray(cube, np.float32), chunks=(-1, rows, -1))


def extract(slices, count, seed=0):
    """What is found in (band, y, x) arrays, as plain arrays."""
    cube = xr.DataArray(da.stack(slices), dims=("time", "band", "y", "x"))
    with recording_warnings(withheld=True) as said:
        found = xglmm.extract_endmembers(cube, count, seed=seed)
    places = np.column_stack([found["source_row"] * 0, found["source_row"], found["source_column"]])
    estimated = found.attrs["count_source"] != "given"
    return SimpleNamespace(spectra=found.values, pixels=places, estimated=estimated, said=said)


def run(cube, count=4, seed=0):
    return extract([strips(cube)], count, seed=seed)


def angles(found, truth=SPECTRA):
    return metrics.match_endmembers(found.spectra, truth).angles.values


def in_order(found, truth=SPECTRA):
    return found.spectra[:, metrics.match_endmembers(found.spectra, truth).indices]


@pytest.fixture(params=["whole", "sampled"])
def either_path(request, monkeypatch):
    """Also run as on a scene much larger than the sample."""
    if request.param == "sampled":
        monkeypatch.setattr(extraction, "_MOST_PIXELS", 250)


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(extraction, "_MOST_PIXELS", 250)
    monkeypatch.setattr(outliers, "_BATCH_VALUES", 4 * 30 * BANDS)


@pytest.fixture(scope="module")
def usgs(shared_data):
    library = open_endmembers(shared_data / "libraries" / "USGS_1995_Library.mat")
    return library.dropna("band").values


@pytest.mark.parametrize("variability", [0, 0.15])
def test_pure_pixels_are_recovered(either_path, variability):
    cube = scene(variability=variability)
    found = run(cube)
    assert angles(found).max() < 1e-4
    assert (found.spectra.dtype, found.pixels.shape, found.estimated) == (np.float64, (4, 3), False)
    _, rows, columns = found.pixels.T
    assert angles(found, cube[:, rows, columns]).max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_endmembers_and_count_at_30_db(either_path, seed):
    found = run(scene(snr=30, seed=seed), None, seed)
    assert found.estimated
    assert found.spectra.shape == (BANDS, 4)
    assert angles(found).max() < 0.02


@pytest.mark.parametrize("count", [1, 2, 5, 8])
def test_count_of_a_noise_free_scene(count):
    spectra = synthetic.analytic_spectra(count, BANDS).values
    found = run(scene(spectra), None)
    assert len(found.pixels) == count
    assert angles(found, spectra).max() < 1e-4


def test_count_with_fewer_pixels_than_bands():
    spectra = synthetic.analytic_spectra(3, 200).values
    assert len(run(scene(spectra, shape=(10, 10), snr=40, correlation_length=1), None).pixels) == 3


def test_as_many_endmembers_as_bands(either_path):
    assert angles(run(scene(np.eye(3)), 3), np.eye(3)).max() < 1e-4


def test_very_noisy_bands_do_not_hide_the_signal():
    cube = scene(snr=30)
    cube[40:48] += np.random.default_rng(0).normal(0, 0.5, cube[40:48].shape)
    found, quiet = run(cube, None), np.r_[:40, 48:BANDS]
    assert len(found.pixels) == 4
    assert metrics.match_endmembers(found.spectra[quiet], SPECTRA[quiet]).angles.max() < 0.02


def test_dark_noise_is_not_a_material():
    cube = scene(snr=30)
    cube[:, :3] = np.random.default_rng(0).normal(0.001, 0.01, cube[:, :3].shape)
    assert run(cube).pixels[:, 1].min() >= 3


FAULTS = {
    "spike": (np.s_[20, 7, 9], lambda _: 50),
    "small spike": (np.s_[20, 7, 9], lambda old: old + 0.4),
    "spike in three bands": (np.s_[20:23, 7, 9], lambda _: 1.2),
    "stray fill value": (np.s_[20, 7, 9], lambda _: -9999),
    "infinity": (np.s_[20, 7, 9], lambda _: np.inf),
    "gain": (np.s_[:, 7, 9], lambda old: 50 * old),
    "garbage": (np.s_[:, 7, 9], lambda _: np.random.default_rng(0).uniform(0, 50, BANDS)),
    "saturated": (np.s_[:, 7, 9], lambda _: 1),
    "clipped": (np.s_[:, 7, 9], lambda old: np.minimum(4 * old, 1)),
    "saturated patch": (np.s_[:, 6:10, 8:10], lambda _: 6.5535),
    "dead column": (np.s_[:, :, 9], lambda _: 0),
    "dead element": (np.s_[20, :, 9], lambda _: 0),
    "many dead elements": (np.s_[20:32, :, 9], lambda _: 0),
    "flickering element": (np.s_[20, ::2, 9], lambda _: 0),
}


@pytest.mark.parametrize(
    ("either_path", "snr", "limit"),
    [("whole", 30, 0.02), ("sampled", None, 1e-4)],
    indirect=["either_path"],
)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_no_endmember(either_path, fault, snr, limit):
    cube = scene(snr=snr)
    where, value = FAULTS[fault]
    cube[where] = value(cube[where])
    found = run(cube, None)
    assert len(found.pixels) == 4
    assert angles(found).max() < limit
    np.testing.assert_allclose(in_order(found), SPECTRA, atol=2 * limit)


def test_an_amplified_pure_pixel_does_not_set_the_scale():
    spectra = SPECTRA * [1, 1, 1, 0.05]
    cube = scene(spectra, max_purity=0.999)
    cube[:, 7, 9] = 50 * spectra[:, 3]
    np.testing.assert_allclose(in_order(run(cube), spectra), spectra, atol=1e-3)


def test_masked_pixels_and_a_border_of_zeros_are_ignored(either_path):
    cube = np.pad(scene(), ((0, 0), (12, 12), (12, 12)))
    cube[:, :11] = np.nan
    found = run(cube)
    assert angles(found).max() < 1e-4
    assert ((found.pixels[:, 1:] >= 12) & (found.pixels[:, 1:] < 42)).all()


def test_gaps_are_filled_when_no_pixel_is_whole(either_path):
    cube = scene()
    cube[np.random.default_rng(0).random(cube.shape) < 0.2] = np.nan
    assert np.isnan(cube).any(axis=0).all()
    found = run(cube, None)
    assert len(found.pixels) == 4
    assert angles(found).max() < 1e-4


@pytest.mark.parametrize("gaps", [False, True])
def test_materials_in_one_pixel_each_are_found(either_path, gaps):
    cube = scene()
    cube[:, 3, 4], cube[:, 25, 17] = RARE.T
    cube[20, 7, 9] = 0.9
    if gaps:
        cube[5, 10:20] = np.nan
    found = run(cube, 6)
    assert angles(found, np.hstack([SPECTRA, RARE])).max() < 1e-4
    assert {(0, 3, 4), (0, 25, 17)} <= set(map(tuple, found.pixels))


def test_a_faint_material_in_one_noisy_pixel_is_found():
    cube = scene(snr=30, shape=(70, 70))
    cube[:, 3, 4] += 0.022 * np.sin(np.arange(BANDS) / 2)
    assert [0, 3, 4] in run(cube, 5).pixels.tolist()


def test_a_flat_material_is_not_taken_for_saturation():
    spectra = np.column_stack([SPECTRA[:, :3], np.full(BANDS, 0.9)])
    assert angles(run(scene(spectra)), spectra).max() < 1e-4


def test_slices_share_their_endmembers(either_path):
    slices = [scene(SPECTRA[:, :2]), np.full((BANDS, 30, 30), np.nan), scene(SPECTRA[:, 2:])]
    found = extract([strips(cube) for cube in slices], 4)
    assert angles(found).max() < 1e-4


@pytest.mark.parametrize("snr", [None, 30])
def test_chunks_and_scale_change_nothing(sampled, snr):
    cube = scene(snr=snr, sharpness=2, variability=0.1)
    cube[np.random.default_rng(0).random(cube.shape) < 0.01] = np.nan
    expected = extract([strips(cube, -1)], None, seed=3)
    for other, scale in [
        (strips(cube, 3), 1),
        (da.from_array(cube, 17), 1),
        (strips(cube * 1e4), 1e4),
    ]:
        found = extract([other], None, seed=3)
        np.testing.assert_array_equal(found.pixels, expected.pixels)
        np.testing.assert_allclose(found.spectra / scale, expected.spectra, atol=1e-6)


def test_the_seed_decides(sampled):
    cube = scene(snr=30)
    np.testing.assert_array_equal(run(cube, seed=1).spectra, run(cube, seed=1).spectra)
    assert not np.array_equal(run(cube, seed=1).spectra, run(cube, seed=2).spectra)


def test_a_cluster_gives_the_same(sampled):
    cube = scene(snr=30)
    with dask.config.set(scheduler="synchronous"):
        expected = run(cube)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **options):
        found = run(cube)
    np.testing.assert_array_equal(found.pixels, expected.pixels)
    np.testing.assert_allclose(found.spectra, expected.spectra, atol=1e-12)


def test_the_passes_leave_the_cube_alone(sampled):
    cube, reads = scene(snr=30, shape=(60, 60)), []
    cube[3, 4, 5] = np.inf

    def read(block):
        reads.append(block.shape)
        block.flags.writeable = False
        return block

    extract([strips(cube, 6).map_blocks(read, meta=np.empty((0, 0, 0), np.float32))], 4)
    assert len(reads) == 3 * 10  # the sample, the columns and the search


def test_a_material_outside_the_sampled_patches_is_found(monkeypatch):
    monkeypatch.setattr(sampling, "_PATCHES", 4)
    monkeypatch.setattr(sampling, "_SIDE", 10)
    cube = scene(shape=(60, 60))
    cube[:, 41, 17] = RARE[:, 0]
    assert angles(run(cube, 5), np.column_stack([SPECTRA, RARE[:, 0]])).max() < 1e-3


def test_extraction_inside_a_task_waits_on_no_other_task(sampled):
    with cluster(workers=1) as client:
        found = client.submit(lambda: run(scene()).spectra).result(timeout=60)
    np.testing.assert_allclose(found, run(scene()).spectra)


def test_more_endmembers_than_the_scene_holds():
    found = run(scene(), 6)
    assert "only 4 independent spectra" in found.said[0]
    assert len(np.unique(found.pixels, axis=0)) == 6
    assert angles(found).max() < 1e-4


@pytest.mark.parametrize(
    ("cube", "count", "message"),
    [
        (np.ones((5, 9, 9)), 0, "at least 1, not 0"),
        (np.ones((5, 9, 9)), 2.5, "whole number"),
        (np.ones((5, 9, 9)), True, "whole number"),
        (np.ones((5, 9, 9)), 6, "6 endmembers from 5 usable bands"),
        (np.pad(np.ones((9, 1, 3)), ((0, 0), (4, 4), (4, 4))), 4, "from 3 usable pixels"),
        (np.ones((5, 2, 2)), None, "Give the count"),
        (np.full((5, 9, 9), np.nan), 2, "no valid pixel"),
        (np.zeros((5, 9, 9)), None, "no valid pixel"),
        (np.ones((5, 0, 9)), 2, "empty"),
    ],
)
def test_bad_counts_and_cubes(cube, count, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(cube, count)


def test_bad_arguments():
    with pytest.raises(ValueError, match="seed must be"):
        run(scene(), seed=-1)


@pytest.mark.parametrize("count", [3, 5, 8])
def test_usgs_spectra(usgs, count):
    spectra = usgs[:, 20::60][:, :count]
    assert len(run(scene(spectra, shape=(50, 50), snr=30), None).pixels) == count
    assert angles(run(scene(spectra), count), spectra).max() < 1e-4


def test_jasper_ridge(shared_data):
    cube = open_cube(shared_data / "benchmarks" / "jasperRidge2_R198.mat")
    reference = scipy.io.loadmat(shared_data / "benchmarks" / "end4.mat")["M"]
    # A missed material is 0.4 rad or more from its stand-in.
    assert angles(run(cube.transpose("band", "y", "x")), reference).max() < 0.3
