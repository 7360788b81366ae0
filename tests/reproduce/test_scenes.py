import numpy as np
import pytest
import scipy.io

import xglmm
from xglmm.reproduce.scenes import SCENES, Library

SPECTRA = xglmm.synthetic.analytic_spectra(5, 20)


def rms(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


@pytest.mark.parametrize("factor", [1, 100, 10_000])
def test_a_library_is_put_in_reflectance(tmp_path, factor):
    scipy.io.savemat(tmp_path / "library.mat", {"M": SPECTRA.values * factor})
    library = Library.open(tmp_path / "library.mat")
    np.testing.assert_allclose(library.spectra, SPECTRA, rtol=1e-6)
    assert (f"divided by {factor}" in library.description) == (factor > 1)


def test_seeds_draw_different_usgs_spectra(shared_data):
    library = Library.open(shared_data / "libraries" / "USGS_1995_Library.mat")
    assert library.description == "the 498 spectra of USGS_1995_Library.mat"
    assert len({name for seed in range(5) for name in library.draw(seed).endmember.values}) > 10


def test_the_draw_passes_over_dark_and_alike_spectra():
    shapes = SPECTRA.values[:, :3] / np.sqrt(np.mean(SPECTRA.values[:, :3] ** 2, axis=0))
    bright = 0.75 * shapes[:, [0, 0, 0, 0, 1, 2]]
    spectra = SPECTRA.isel(endmember=[0] * 9).copy(data=np.hstack([0.1 * shapes, bright]))
    for seed in range(5):
        drawn = Library(spectra, "").draw(seed)
        assert rms(drawn) == pytest.approx(0.75)
        assert np.linalg.matrix_rank(drawn.values, tol=1e-3) == 3


def test_a_library_of_three_is_drawn_whole_on_the_bands_that_all_have():
    spectra = SPECTRA[:, :3].copy()
    spectra[:, 1] = 0
    spectra[4, 0] = np.nan
    drawn = Library(spectra, "").draw(0)
    assert drawn.sizes["band"] == 19
    assert set(drawn.endmember.values) == set(spectra.endmember.values)


def test_dc0_mixes_endmembers_at_25_db_into_a_cube_at_30_db():
    scene = SCENES["DC0"].make(SPECTRA[:, :3], 30, 0)
    scaled = scene.scaling * scene.endmembers
    mixed = (scene.local_endmembers * scene.abundances).sum("endmember")
    snr = [rms(scaled) / rms(scene.local_endmembers - scaled), rms(mixed) / rms(scene.cube - mixed)]
    np.testing.assert_allclose(20 * np.log10(snr), [25, 30], atol=0.2)
