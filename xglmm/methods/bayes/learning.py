"""The pixel model of a scene, by empirical Bayes on a sample of it.

The log-likelihood's gradient in Sₖ is half the difference of two `Moments` of the residuals. The
first rounds fit the sizes of the prior's terms, which all endmembers share. The rest free each Sₖ,
under an inverse-Wishart prior centred there. The rounds are fixed in number, so the result is
continuous in the data.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from xglmm.kernels.bayes.covariance import Projected, normal_equations, solve
from xglmm.kernels.bayes.pixels import PixelModel
from xglmm.kernels.bayes.posterior import Posterior
from xglmm.kernels.quadratic import unpack
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.variability import broadly, extended_basis, fill_gaps, gap_precision, narrowly

# These, and the sizes of the prior's terms, were chosen on HySU and on simulated scenes.
_EXTRA_RANK = 24  # directions of the basis, besides those of the endmembers
_FITTED_PIXELS = 1000
_SIZE_ROUNDS, _SHAPE_ROUNDS = 8, 16
_SHAPE_WEIGHT, _BASIS_WEIGHT, _ABSENCE_WEIGHT = 15, 10, 10  # the priors' weights, in pixels
_BRIGHTNESS, _ABSENCE = 0.1, 0.2  # the prior deviation of s, and probability of a zero abundance
# The data hardly tell an endmember's own flat factor from shared brightness. Its deviation is
# capped, absolutely and against all other variation, so that mere shading does no worse than SCLS.
_LARGEST_FLAT, _FLAT_TO_REST = 0.07, 1.5
# Light that falls on all endmembers alike can, by chance, vary this much more on one than another.
_CONTRAST = 6
_LEAST_NOISE, _PRIOR_NOISE = 1e-3, 1e-2  # as shares of the endmembers' RMS
_GUESS_WEIGHT = 4  # the degrees of freedom given to the noise's estimate from roughness


class Moments(NamedTuple):
    observed: np.ndarray
    expected: np.ndarray


def learn(
    pixels: np.ndarray, spectra: Spectra, noise: np.ndarray | None, variation: np.ndarray | None
) -> PixelModel:
    """`pixels` are (N, L), in random order. `noise` and `variation` are learnt if None."""
    reference, along = spectra.reference, spectra.positions
    whole = ~np.isnan(pixels).any(axis=1)
    pixels = pixels[whole] if 2 * whole.sum() >= len(pixels) else pixels
    measured = np.mean(~np.isnan(pixels), axis=0)
    pixels = fill_gaps(pixels, gap_precision(pixels, spectra))
    if noise is None:  # a filled value has none
        noise = _estimate_noise(pixels, reference, np.argsort(along)) / np.sqrt(measured.clip(1e-3))

    terms = _prior_terms(spectra)
    spread = np.sum([term.size**2 * term.covariances(noise).mean(axis=0) for term in terms], axis=0)
    white = pixels / noise
    scatter = white.T @ white + _BASIS_WEIGHT * spread
    basis = extended_basis(reference / noise[:, None], scatter, _EXTRA_RANK)
    parts = np.array([basis.T @ term.covariances(noise) @ basis for term in terms])
    sizes = np.array([term.size**2 for term in terms])
    shapes = np.tensordot(sizes, parts, 1)
    start = PixelModel(reference, noise, basis, shapes, _BRIGHTNESS**2, _ABSENCE)
    some = start.project(pixels[:_FITTED_PIXELS].T)
    model = _with_own_brightness(_fitted(start, some, parts, sizes), some)
    if variation is None:
        return model
    factors = (variation / model.variability) ** 2
    return replace(model, shapes=model.shapes * factors[:, None, None])


def _fitted(
    model: PixelModel, pixels: Projected, parts: np.ndarray, priors: np.ndarray
) -> PixelModel:
    mean_squares, sizes, centre = (
        model.iterated_posterior(pixels).mean_squares,
        priors,
        model.shapes,
    )
    for done in range(_SIZE_ROUNDS + _SHAPE_ROUNDS):
        posterior = model.posterior(pixels, mean_squares)
        of_shapes, of_brightness = _moments(model, pixels, mean_squares, posterior)
        if done < _SIZE_ROUNDS:
            of_sizes = Moments(*(sizes * np.tensordot(parts, side, 3) for side in of_shapes))
            sizes = _resized(sizes, priors, of_sizes)
            sizes[0] = min(sizes[0], _most_flat(parts, sizes, len(model.noise)))
            shapes = centre = np.tensordot(sizes, parts, 1) + 0.01 * np.eye(parts.shape[-1])
        else:
            shapes = _reshaped(model.shapes, centre, of_shapes)
        absence = posterior.absent.sum() + _ABSENCE_WEIGHT * _ABSENCE
        model = replace(
            model,
            shapes=shapes,
            brightness=float(_resized(model.brightness, _BRIGHTNESS**2, of_brightness)),
            absence=float(np.clip(absence / (posterior.absent.size + _ABSENCE_WEIGHT), 0.01, 0.95)),
        )
        mean_squares = posterior.mean_squares
    return model


def _with_own_brightness(model: PixelModel, pixels: Projected) -> PixelModel:
    """Where brightness varies far more with some endmembers than with others, it is their own.

    The variance of a pixel's brightness is then b + Σₖ αₖ²vₖ, which is fitted by least squares.
    """
    posterior = model.iterated_posterior(pixels)
    squares = (posterior.mean.sum(axis=0) - 1) ** 2 + unpack(posterior.covariance).sum(axis=(0, 1))
    squares = np.minimum(squares, np.quantile(squares, 0.98))  # or a glint would decide
    terms = np.vstack([np.ones(len(squares)), posterior.abundances**2])
    shared, *own = nnls(terms.T, squares)[0]
    excess = np.maximum(shared + np.array(own) - _CONTRAST * (shared + min(own)), 0)
    explained = np.mean(excess @ terms[1:]) / squares.mean()
    flat = np.einsum("k,dk,ek->kde", excess, model.endmembers, model.endmembers)
    brightness = model.brightness * max(1 - explained, 1e-3)
    return replace(model, shapes=model.shapes + flat, brightness=float(brightness))


def _most_flat(parts: np.ndarray, sizes: np.ndarray, bands: int) -> float:
    energies = np.einsum("tkdd->tk", parts).mean(axis=1)  # the noise's is 1 in each band
    rest = (sizes[1:] @ energies[1:] + bands) / energies[0]
    return min(_LARGEST_FLAT**2, _FLAT_TO_REST**2 * rest)


def _moments(
    model: PixelModel, pixels: Projected, weights: np.ndarray, posterior: Posterior
) -> tuple[Moments, Moments]:
    """For the Sₖ, as (R, D, D), and for the variance of the brightness. No pixel has a gap."""
    (size, count), endmembers = model.endmembers.shape, model.endmembers
    each = np.broadcast_to(np.eye(count)[..., None], (count, *weights.shape))
    solved = solve(model.shapes, weights, endmembers, each, pixels)
    covariance = unpack(posterior.covariance)
    residual = solved[-1] - np.einsum("kn,kdn->dn", posterior.mean, solved[:-1])
    # With the identity for endmembers, G is the inverse covariance.
    inverses = normal_equations(model.shapes, weights, np.eye(size), pixels)[:-size]
    of_endmembers = solved[:-1].transpose(2, 0, 1).copy()
    explained = (of_endmembers.mT @ (covariance.T @ of_endmembers)).reshape(-1, size**2)
    expected = unpack(inverses @ weights.T).T - (weights @ explained).reshape(count, size, size)

    # Both are bounded, or one glint or spike would decide the model.
    brighter = (posterior.mean.sum(axis=0) - 1) ** 2 / model.brightness
    misfit = np.einsum("dn,dn->n", residual, pixels.values - endmembers @ posterior.mean) + brighter
    limit = 10 * (np.median(misfit) + size)
    robust_weights = weights * limit / np.maximum(misfit, limit)
    observed = (residual * robust_weights[:, None]) @ residual.T
    resolved = 1 - covariance.sum(axis=(0, 1)) / model.brightness
    of_brightness = Moments(np.sum(50 * np.tanh(brighter / 50)), resolved.sum())
    return Moments(observed, expected), of_brightness


def _resized(variance: ArrayLike, prior_variance: ArrayLike, moments: Moments) -> np.ndarray:
    """MacKay's fixed point, with an exponential prior on the standard deviation."""
    observed, expected = np.maximum(moments, 0)
    return variance * (observed + 1) / (expected + np.sqrt(np.divide(variance, prior_variance)))


def _reshaped(shapes: np.ndarray, centre: np.ndarray, moments: Moments) -> np.ndarray:
    """A step to the posterior mode: the X of X(expected + νS⁻¹)X = S·observed·S + ν·centre."""
    root = np.linalg.cholesky(shapes)
    back, identity = np.linalg.inv(root), np.eye(shapes.shape[1])
    left = _power(root.mT @ moments.expected @ root + _SHAPE_WEIGHT * identity, 1 / 2)
    right = root.mT @ moments.observed @ root + _SHAPE_WEIGHT * back @ centre @ back.mT
    factor = root @ np.linalg.solve(left, _power(left @ right @ left, 1 / 4))
    return factor @ factor.mT


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[:, -1:])
    return vectors * values[:, None] ** exponent @ vectors.mT


class Term(NamedTuple):
    """Endmember k's covariance is size² · (Σⱼ vⱼvⱼᵀ) ⊙ kernel, over its `vectors` v."""

    size: float  # the scale of a weak prior
    vectors: list[np.ndarray]  # for each endmember, (J, L)
    kernel: np.ndarray | float = 1.0

    def covariances(self, noise: np.ndarray) -> np.ndarray:
        """At a size of 1, in units of the noise: (R, L, L)."""
        return np.array([(v / noise).T @ (v / noise) * self.kernel for v in self.vectors])


def _prior_terms(spectra: Spectra) -> list[Term]:
    """The ways in which an endmember may vary. The first is one factor for all bands."""
    along = spectra.positions
    bell = partial(narrowly, along)

    def features(spectrum: np.ndarray) -> np.ndarray:
        return np.array([spectrum - spectrum @ b / b.sum(axis=0) for b in (bell(0.01), bell(0.05))])

    rough = broadly(along, 0.4)
    factors = [spectrum[None] for spectrum in spectra.reference.T]
    level = [np.full((1, len(along)), np.sqrt(np.mean(spectra.reference**2)))] * len(factors)
    found = [
        Term(0.05, factors),
        Term(0.05, factors, bell(0.25)),
        Term(0.07, factors, bell(0.1)),
        Term(0.05, factors, bell(0.04)),
        Term(0.03, factors, rough),
        # Absorptions vary in depth, and an endmember from an image has noise of its own.
        Term(0.2, list(map(features, spectra.reference.T))),
        # A dark endmember varies by more than any factor explains.
        Term(0.01, level, rough),
        Term(0.005, level, np.eye(len(along))),
    ]
    if any(members.shape[1] > 1 for members in spectra.members):
        deviations = [members.T - members.mean(axis=1) for members in spectra.members]
        found.append(Term(1.0, [each / np.sqrt(max(len(each) - 1, 1)) for each in deviations]))
    return found


def _estimate_noise(pixels: np.ndarray, reference: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each band's deviation, by regressing it on the others. `order` sorts by wavelength."""
    (count, bands), endmembers = pixels.shape, reference.shape[1]
    power = np.mean(reference**2)
    floor = _LEAST_NOISE**2 * power

    def per_value(squares: float, free: int) -> float:
        return (squares * (free > 0) + _PRIOR_NOISE**2 * power) / (count * max(free, 0) + 1)

    # With fewer pixels than bands, all there is to go on is how rough the residuals are.
    residuals = _unexplained(pixels, reference, power)
    guess = per_value(np.sum(np.diff(residuals[:, order]) ** 2) / 2, bands - endmembers)
    moments, free = pixels.T @ pixels, max(count - bands + 1, 0)
    squares = 1 / np.diag(np.linalg.inv(moments + 1e-3 * count * floor * np.eye(bands)))
    variance = (squares * (free > 0) + _GUESS_WEIGHT * guess) / (free + _GUESS_WEIGHT)
    logs = _without_leverage(variance + 1e-3 * floor, moments, count)

    # Noise cannot exceed what no mixture explains. With few bands, only Σα = 1 leaves anything.
    if bands <= endmembers:
        centre = reference.mean(axis=1)
        residuals = _unexplained(pixels - centre, reference - centre[:, None], power)
    ceiling = per_value(np.sum(residuals**2), bands - endmembers + (bands <= endmembers))
    return np.sqrt(np.exp(logs + min(0, np.log(ceiling) - logs.mean())) + floor)


def _unexplained(pixels: np.ndarray, spectra: np.ndarray, power: float) -> np.ndarray:
    gram = spectra.T @ spectra + 1e-8 * len(spectra) * power * np.eye(spectra.shape[1])
    return pixels - pixels @ spectra @ np.linalg.solve(gram, spectra.T)


def _without_leverage(variance: np.ndarray, moments: np.ndarray, count: int) -> np.ndarray:
    """Log variances. A band that alone carries some signal looks noisy to the regression."""
    values, vectors = np.linalg.eigh(moments / count / np.sqrt(np.outer(variance, variance)))
    largest_of_noise = (1 + np.sqrt(len(variance) / count)) ** 2
    from_noise = 1 - vectors**2 @ (1 - largest_of_noise / np.maximum(values, largest_of_noise))
    logs, trust = np.log(variance * from_noise), from_noise**2
    return trust * logs + (1 - trust) * np.average(logs, weights=trust)
