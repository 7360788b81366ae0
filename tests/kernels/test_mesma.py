import numpy as np
import pytest

from tests.literal_mesma import literal_mesma
from xglmm.kernels.mesma import Limits, best_models

USUAL = Limits(-0.05, 1.05, 0.0, 0.8, 0.025, 0.007)
CLASSES = np.repeat([0, 1, 2, 3], [3, 1, 2, 2])


def problem(pixels=140, bands=9, seed=0):
    random = np.random.default_rng(seed)
    spectra = random.uniform(0.05, 0.7, (bands, len(CLASSES)))
    amounts = random.dirichlet(np.full(len(CLASSES), 0.12), pixels).T
    values = spectra @ amounts * random.uniform(0.1, 1.1, pixels)
    return values + random.normal(0, 0.004, values.shape), spectra


@pytest.mark.parametrize(
    ("limits", "size"),
    [
        (USUAL, 3),
        (USUAL, 2),
        (USUAL, 1),
        (Limits(0.1, 0.7, -0.2, 0.5, 0.05, 0), 3),
        (Limits(-np.inf, np.inf, -np.inf, np.inf, np.inf, 0.02), 3),
    ],
)
def test_it_equals_a_literal_search(limits, size):
    pixels, spectra = problem()
    pixels[2, :20] = pixels[4:7, 10:30] = pixels[:, 30] = pixels[1:, 31] = pixels[3:, 32] = np.nan
    found = best_models(pixels, spectra, CLASSES, limits, size)
    sizes = set()
    for pixel, members, fractions, rmse in zip(pixels.T, *(part.T for part in found), strict=True):
        model, amounts, error = literal_mesma(pixel, spectra, CLASSES, *limits, size)
        assert members.tolist() == [*model, -1, -1, -1][:3]
        np.testing.assert_allclose(fractions, [*amounts, 0, 0, 0][:3], atol=1e-9)
        np.testing.assert_allclose(rmse, error, atol=1e-9)
        sizes.add(len(model))
    assert sizes >= {0, size}


def test_pure_pixels_twins_and_a_spectrum_of_zeros():
    spectra = problem()[1]
    spectra[:, 3], spectra[:, 4] = 0, 2 * spectra[:, 0]
    pure = [1, 5, 7]
    found = best_models(spectra[:, pure].astype(np.float32), spectra, CLASSES, USUAL, 3)
    assert found.members.T.tolist() == [[member, -1, -1] for member in pure]
    np.testing.assert_allclose(found.fractions[0], 1, rtol=1e-6)
