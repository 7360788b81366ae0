"""The lanes, the filling of gaps, the misfit and the network, each against plain NumPy."""

import numba
import numpy as np
import pytest

from xglmm.kernels import misfit, network
from xglmm.kernels.gaps import filled
from xglmm.kernels.lanes import WIDTH, load, store, where


@numba.njit
def _formula(planes, out):
    for first in range(0, planes.shape[1], WIDTH):
        a, b = load(planes, 0, first), load(planes, 1, first)
        store(out, 0, first, where(a < b, np.sqrt(abs(a)) / 2, max(a, 0) * -b + min(1, b)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_as_numpy_does_and_stop_at_the_end_of_a_plane(dtype):
    for pixels in (1, WIDTH - 1, WIDTH, 2 * WIDTH + 3):
        a, b = planes = np.random.default_rng(pixels).normal(size=(2, pixels)).astype(dtype)
        out = np.full((2, pixels), 7, dtype)
        _formula(planes, out)
        expected = np.where(a < b, np.sqrt(abs(a)) / 2, np.maximum(a, 0) * -b + np.minimum(1, b))
        np.testing.assert_allclose(out[0], expected, atol=1e-6)
        assert (out[1] == 7).all()


def test_a_gap_gets_its_conditional_mean():
    random = np.random.default_rng(0)
    root, pixels = random.normal(size=(9, 12)), random.normal(size=(9, 40)).astype(np.float32)
    pixels[random.random(pixels.shape) < 0.3] = pixels[:, 0] = np.nan
    covariance = root @ root.T
    whole, lacked = filled(pixels, np.linalg.inv(covariance))
    np.testing.assert_array_equal(lacked, np.isnan(pixels).sum(axis=0))
    for found, pixel in zip(whole.T, pixels.T, strict=True):
        seen = ~np.isnan(pixel)
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], pixel[seen])
        np.testing.assert_allclose(found, covariance[:, seen] @ weights, atol=1e-5)


def test_errors_are_the_rmse_and_the_angle_over_the_bands_that_there_are():
    random = np.random.default_rng(0)
    cube = random.normal(size=(6, 5, 40)).astype(np.float32)
    fit = (cube + random.normal(size=cube.shape) * np.geomspace(1e-4, 30, 40)).astype(np.float32)
    cube[0, 1] = cube[:, 2] = np.nan
    rmse, angle, _ = misfit.errors(misfit.error_sums(cube, fit))
    assert np.isnan(rmse[2]).all()
    assert np.isnan(angle[2]).all()
    r, f = (
        np.delete(np.where(np.isnan(cube), np.nan, a), 2, axis=1).astype(float) for a in (cube, fit)
    )
    cosine = np.nansum(r * f, 0) / np.sqrt(np.nansum(r * r, 0) * np.nansum(f * f, 0))
    assert (cosine < 0).any()
    np.testing.assert_allclose(np.delete(angle, 2, axis=0), np.arccos(cosine), rtol=1e-5)
    np.testing.assert_allclose(
        np.delete(rmse, 2, 0), np.sqrt(np.nanmean((r - f) ** 2, 0)), rtol=1e-5
    )


def test_the_network_learns_what_no_line_can():
    random = np.random.default_rng(0)
    inputs = random.uniform(-1, 1, (2, 2000)).astype(np.float32)
    target, layers = inputs[:1] * inputs[1:], network.untrained([2, 32, 32, 1], random)
    network.train(layers, inputs, lambda outputs, batch: outputs - target[:, batch], 500, random)
    assert np.std(network.activations(layers, inputs)[-1] - target) < 0.1 * target.std()
