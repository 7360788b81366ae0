"""The float32 kernels that NumPy can check directly, and the threads that share an A step."""

from dataclasses import replace

import dask
import numpy as np
import pytest
import scipy.special

import xglmm
from xglmm.engine import problem
from xglmm.kernels.cover import CoverModel


def untrained(random, bands=5, count=3, width=7):
    """With sizes that no tile of a kernel divides."""
    shapes = (width, bands + 1), (width, width + 1), (5 * count, width + 1)
    return CoverModel(
        np.eye(bands),
        random.normal(size=(bands, bands + 1)),
        random.normal(size=(bands, 1)),
        np.array(1e-4),
        *(random.normal(0, 0.7, shape) for shape in shapes),
        weights=np.array([0.5, 0.3, 0.2]),
        calibration=np.array([1.0, 2.0, 0.003]),
        correction=np.empty((count, 0)),
        tempering=np.array(0.8),
        water=np.array([1]),
    )


@pytest.mark.parametrize("corrected", [False, True])
def test_the_network_is_that_of_plain_algebra(corrected):
    random = np.random.default_rng(0)
    model, pixels, shore = untrained(random), random.uniform(0, 1, (5, 70)), random.random(70)
    size = np.sqrt(np.mean(pixels**2, axis=0) + 1e-4)
    hidden = model.projection @ np.vstack([pixels / size, np.log(size)]) - model.centre
    for weights in (model.first, model.second):
        hidden = np.maximum(weights[:, :-1] @ hidden + weights[:, -1:], 0)
    outputs = (model.third[:, :-1] @ hidden + model.third[:, -1:]).reshape(5, 3, 70)
    shares = scipy.special.softmax(outputs, axis=1)
    shares[0] += shore * (shares[4] - shares[0])
    water, of_land = shares[0, 1], (shares[:3] + 1e-12) * [[1], [0], [1]]
    of_land /= of_land.sum(axis=1, keepdims=True)
    mean = np.tensordot(model.weights, of_land, 1)
    spread = np.tensordot(model.weights, (of_land - mean) ** 2, 1) * (1 - water) ** 2
    expected = (1 - water) * mean**0.8 / np.sum(mean**0.8, axis=0)
    expected[1] = water
    if corrected:
        model = replace(model, correction=random.normal(0, 0.02, (3, 10)))
        expected = np.maximum(expected + model.correction @ np.vstack([hidden, expected]), 1e-9)
        expected /= expected.sum(axis=0)

    found = model.estimate(pixels, shore)
    np.testing.assert_allclose(found.fractions, expected, atol=1e-5)
    np.testing.assert_allclose(found.of_land, of_land, atol=1e-5)
    variances = 0.02 * np.exp(outputs[3].clip(max=4)) + 2 * spread + 0.003
    np.testing.assert_allclose(found.variances, variances, rtol=1e-4)


def test_threads_that_share_the_a_step_change_nothing(monkeypatch):
    scene = xglmm.synthetic.dc1(shape=(23, 19)).compute()
    with dask.config.set(num_workers=3):
        alone = xglmm.unmix(scene["cube"], scene["endmembers"], method="bayes")
        monkeypatch.setattr(problem, "_PIXELS_FOR_A_THREAD", 100)
        shared = xglmm.unmix(scene["cube"], scene["endmembers"], method="bayes")
    np.testing.assert_array_equal(shared["abundances"], alone["abundances"])
    np.testing.assert_allclose(shared["objective"], alone["objective"])
