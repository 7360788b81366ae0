"""Pixels with known fractions: a library's members, mixed as the GLMM says, in a scene's light."""

import numpy as np

from xglmm.methods.cover.ridge import RidgeFit
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import sizes_of
from xglmm.spectra.variability import broadly

_MOST_MEMBERS = 4
# The deviations of a member's logarithm: smoothly along wavelength, and as a whole.
_SMOOTH, _OWN_BRIGHTNESS = 0.06, 0.15
# The terms that make the former.
_TERMS = 16
# That of a pixel's brightness, and noise as a share of the library's size.
_BRIGHTNESS, _NOISE = 0.15, 0.005
# A fit absorbs some of the true misfit, so its residual is made larger by this much.
_RESIDUAL = 1.2


def simulate(
    spectra: Spectra, scene: RidgeFit, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """So many float32 pixels (N, L), and their fractions (N, R).

    Each gets the residual of one of the `scene`'s pixels, which teaches what the library cannot
    explain there, and so what not to go by.
    """
    members = np.hstack(spectra.members).T.astype(np.float32)
    sizes = np.array([each.shape[1] for each in spectra.members])
    along = spectra.positions
    variances, modes = np.linalg.eigh(broadly(along))
    modes = (_SMOOTH * modes * np.sqrt(variances.clip(min=0)))[:, -_TERMS:].T
    modes = np.vstack([modes, np.full(len(along), _OWN_BRIGHTNESS)]).astype(np.float32)

    parts = random.integers(1, _MOST_MEMBERS + 1, count)
    shares = random.exponential(size=(count, _MOST_MEMBERS)).astype(np.float32)
    shares *= np.arange(_MOST_MEMBERS) < parts[:, None]
    shares /= shares.sum(axis=1, keepdims=True)
    pixels = np.zeros((count, len(along)), np.float32)
    fractions = np.zeros((count, len(sizes)), np.float32)
    for part in range(_MOST_MEMBERS):
        rows = np.flatnonzero(parts > part)
        classes = random.integers(len(sizes), size=len(rows))
        chosen = (np.cumsum(sizes) - sizes)[classes] + random.integers(sizes[classes])
        factors = np.exp(random.standard_normal((len(rows), len(modes)), np.float32) @ modes)
        pixels[rows] += shares[rows, part, None] * factors * members[chosen]
        fractions[rows, classes] += shares[rows, part]

    light = np.median(scene.light) * random.lognormal(0, _BRIGHTNESS, (count, 1))
    pixels *= light.astype(np.float32)
    residuals = scene.residuals.astype(np.float32)[random.integers(len(scene.light), size=count)]
    signs = random.choice(np.array([-_RESIDUAL, _RESIDUAL], np.float32), (count, 1))
    pixels += signs * sizes_of(pixels) * residuals
    noise = _NOISE * np.median(light) * sizes_of(members).mean()
    pixels += np.float32(noise) * random.standard_normal(pixels.shape, np.float32)
    return pixels, fractions
