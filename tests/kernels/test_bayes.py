"""The algebra in D directions against dense float64 algebra, and the posterior by quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from xglmm.kernels.bayes.covariance import normal_equations
from xglmm.kernels.bayes.pixels import PixelModel
from xglmm.kernels.bayes.posterior import infer, variances_on_simplex
from xglmm.kernels.quadratic import pack, unpack

BANDS, COUNT, RANK, PIXELS = 17, 3, 7, 70


@pytest.fixture(params=["whole", "with gaps"])
def case(request):
    random = np.random.default_rng(0)
    reference, noise = random.uniform(0.1, 1, (BANDS, COUNT)), random.uniform(0.01, 0.05, BANDS)
    others = random.normal(size=(BANDS, RANK - COUNT))
    basis = np.linalg.qr(np.hstack([reference / noise[:, None], others]))[0]
    roots = random.normal(0, 3, (COUNT, RANK, RANK))
    model = PixelModel(reference, noise, basis, roots @ roots.mT, brightness=0.02, absence=0.3)
    alpha = random.dirichlet(np.ones(COUNT), PIXELS).astype(np.float32)
    pixels = (alpha @ reference.T + random.normal(0, 0.1, (PIXELS, BANDS))).astype(np.float32)
    if request.param == "with gaps":
        pixels[random.random(pixels.shape) < 0.3] = np.nan
        pixels[0, 2:] = np.nan  # fewer bands than directions
    to_bands = noise[:, None] * basis
    return model, to_bands @ model.shapes @ to_bands.T, alpha.astype(float), pixels


def test_woodbury_gives_the_dense_normal_equations(case):
    model, covariances, alpha, pixels = case
    sums = normal_equations(model.shapes, alpha.T**2, model.endmembers, model.project(pixels.T))
    found = np.concatenate([unpack(sums[:-COUNT]), sums[None, -COUNT:]]).transpose(2, 0, 1)
    for n, pixel in enumerate(pixels):
        seen = ~np.isnan(pixel)
        C = np.diag(model.noise**2) + np.tensordot(alpha[n] ** 2, covariances, 1)
        sides = np.column_stack([model.reference, pixel])[seen]
        expected = sides.T @ np.linalg.solve(C[np.ix_(seen, seen)], model.reference[seen])
        np.testing.assert_allclose(found[n], expected, rtol=1e-8, atol=1e-8)


def test_the_posterior_mean_of_psi_is_that_of_the_joint_gaussian(case):
    model, covariances, alpha, pixels = case
    tile = pixels.T[:, None], alpha.T[:, None].astype(np.float32)
    scaling, mixed = model.scaling(*tile)[:, :, 0], model.reconstruction(*tile)[:, 0]

    # Ψ's columns one after another: a brightness that they share, and each one's own variation.
    prior = np.full((COUNT * BANDS,) * 2, model.brightness)
    for k, m in enumerate(model.reference.T):
        block = slice(k * BANDS, (k + 1) * BANDS)
        prior[block, block] += covariances[k] / np.outer(m, m)
    for n, pixel in enumerate(pixels):
        seen = ~np.isnan(pixel)
        mixing = np.hstack([np.diag(column) for column in (model.reference * alpha[n]).T])
        F = mixing[seen]
        C = F @ prior @ F.T + np.diag(model.noise[seen] ** 2)
        psi = 1 + prior @ F.T @ np.linalg.solve(C, pixel[seen] - F.sum(axis=1))
        np.testing.assert_allclose(scaling[..., n], psi.reshape(COUNT, BANDS).T, atol=2e-6)
        np.testing.assert_allclose(mixed[:, n], mixing @ psi, atol=2e-6)


@pytest.mark.parametrize("centre", [-0.25, -0.1, -0.02, 0.01, 0.2, 0.5])
def test_the_posterior_in_one_abundance_matches_quadrature(centre):
    """With one factor to replace, expectation propagation is exact."""
    deviation, absence = 0.1, 0.05
    precision = deviation**-2 - 0.01  # less the ridge
    linear = centre / deviation**2 - 0.01
    posterior = infer(np.array([[precision], [linear]]), np.inf, absence)

    def above_zero(power):
        density = norm(centre, deviation).pdf
        return 2 * (1 - absence) * quad(lambda c: c**power * density(c), 0, 3, points=[0.5])[0]

    at_zero = absence * norm(centre, deviation).pdf(0)
    total = at_zero + above_zero(0)
    mean = above_zero(1) / total
    assert posterior.absent.item() == pytest.approx(at_zero / total, rel=1e-6)
    assert posterior.mean.item() == pytest.approx(mean, rel=1e-6)
    variance = min(above_zero(2) / total - mean**2, deviation**2)
    assert posterior.covariance.item() == pytest.approx(variance, rel=1e-6)


def test_the_posterior_stays_near_the_truth_when_most_materials_are_absent():
    random = np.random.default_rng(0)
    spectra = 3 * random.normal(size=(20, 7)).cumsum(axis=0).cumsum(axis=0)  # nearly collinear
    truth = random.dirichlet(np.full(7, 0.1), 20_000)
    pixels = truth @ spectra.T + random.normal(size=(len(truth), 20))
    gram = spectra.T @ spectra
    packed = pack(gram)[:, None]
    posterior = infer(np.vstack([np.tile(packed, len(truth)), spectra.T @ pixels.T]), 1e-8, 0.7)
    unconstrained = np.sqrt(variances_on_simplex(packed))
    assert (abs(posterior.mean - truth.T) < 6 * unconstrained).all()


def test_variances_on_the_simplex_are_those_given_the_sum():
    root = np.random.default_rng(0).normal(size=(6, 4))
    free = np.linalg.inv(root.T @ root)
    given_sum = free - np.outer(free.sum(axis=0), free.sum(axis=0)) / free.sum()
    found = variances_on_simplex(pack(root.T @ root)[:, None])
    np.testing.assert_allclose(found[:, 0], np.diag(given_sum))
