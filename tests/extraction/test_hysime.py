import numpy as np
import pytest

from xglmm.spectra.hysime import hysime


def literal_hysime(data):
    """The published algorithm on (band, pixel) data, with one regression for each band."""
    bands, pixels = data.shape
    noise = np.empty_like(data)
    for band in range(bands):
        others = np.delete(data, band, axis=0).T
        noise[band] = data[band] - others @ np.linalg.lstsq(others, data[band])[0]
    signal = data - noise
    directions = np.linalg.svd(signal @ signal.T / pixels).U.T
    power = ((directions @ data) ** 2).mean(axis=1)
    noise_power = directions**2 @ (noise**2).mean(axis=1)
    return int((2 * noise_power - power < 0).sum())


def test_counts_match_the_published_algorithm():
    counts = []
    for seed, deviation in enumerate(np.geomspace(0.003, 0.3, 12)):
        random = np.random.default_rng(seed)
        # Ever fainter components, so that the noise decides how many count.
        spectra = random.normal(size=(30, 8)) * 0.4 ** np.arange(8)
        noise = deviation * random.uniform(0.5, 1.5, (30, 1)) * random.normal(size=(30, 3000))
        data = spectra @ random.normal(size=(8, 3000)) + noise
        counts.append(hysime(data @ data.T / 3000, 3000))
        assert counts[-1] == literal_hysime(data)
    assert len(set(counts)) > 3


@pytest.mark.parametrize("pixels", [60, 300, 1000])
def test_the_noise_of_a_small_sample_is_not_counted(pixels):
    random = np.random.default_rng(0)
    data = random.random((100, 3)) @ random.random((3, pixels))
    data += random.normal(0, 0.01, data.shape)
    assert hysime(data @ data.T / pixels, pixels) == 3
