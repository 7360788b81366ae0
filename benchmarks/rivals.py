"""Two methods of fractional cover that are in wide use, written from their descriptions.

Each takes (N, L) pixels, (M, L) members and each member's class number, and gives (N, R) fractions.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist


def monte_carlo(pixels, members, classes, draws=20, size=30, seed=0):
    """EMIT's: the mean of non-negative fits to members drawn evenly by class, all normalised."""
    random, count = np.random.default_rng(seed), classes.max() + 1
    pixels, members = (a / np.linalg.norm(a, axis=1, keepdims=True) for a in (pixels, members))
    fractions = np.zeros((len(pixels), count))
    for _ in range(draws):
        of_class = (random.permutation(np.flatnonzero(classes == k)) for k in range(count))
        drawn = np.concatenate([some[: max(1, size // count)] for some in of_class])
        spectra = members[drawn].T
        amounts = np.array([nnls(spectra, pixel, maxiter=1000)[0] for pixel in pixels])
        by_class = amounts @ np.eye(count)[classes[drawn]]
        fractions += by_class / by_class.sum(axis=1, keepdims=True).clip(1e-12) / draws
    return fractions


def mixtures(members, classes, size=2500, seed=0):
    """The members themselves, and mixtures of two or three whose classes are drawn evenly."""
    random, count = np.random.default_rng(seed), classes.max() + 1
    chance = 1 / np.bincount(classes)[classes] / count
    amounts = np.zeros((size, len(members)))
    for row in amounts:
        parts = random.choice(len(members), random.integers(2, 4), p=chance)
        np.add.at(row, parts, random.dirichlet(np.ones(len(parts))))
    amounts = np.vstack([np.eye(len(members)), amounts])
    return amounts @ members, amounts @ np.eye(count)[classes]


def regression(pixels, members, classes, seed=0):
    """The EnMAP-Box's: kernel ridge regression on synthetic mixtures, of standardised bands."""
    spectra, fractions = mixtures(members, classes, seed=seed)
    scale = spectra.std(axis=0) * np.sqrt(spectra.shape[1])

    def kernel(some):
        return np.exp(-cdist(some / scale, spectra / scale, "sqeuclidean"))

    weights = np.linalg.solve(
        kernel(spectra) + 0.1 * np.eye(len(spectra)), fractions - fractions.mean(axis=0)
    )
    found = (kernel(pixels) @ weights + fractions.mean(axis=0)).clip(1e-9)
    return found / found.sum(axis=1, keepdims=True)
