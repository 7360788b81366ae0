"""How many materials some pixels hold, as against the directions in which they vary.

HySime counts every direction above the noise, and a material that varies adds many. Here the pixels
are whitened against noise and smooth variability together, and a direction counts if it is strong
both so and as it stands, or if the powers fall off a cliff after it.
"""

import numpy as np

from xglmm.spectra.pixels import Floats, brightness
from xglmm.spectra.subspace import fit
from xglmm.spectra.variability import Scatter

# Of the first singular value.
_STRONG = 0.02
# Whitened powers, of which the scatter's own is 1.
_CLEAR_OF_SCATTER = 7.0
_CLIFF = 2.5
# With fewer, noise and variability cannot be learnt apart from the materials.
_BANDS_TO_WHITEN = 20


def count_materials(values: Floats, wavelengths: Floats | None) -> int:
    """Of (pixel, band) spectra with NaN for gaps."""
    subspace = fit(values, rounds=4)
    pixels = subspace.fill(values)
    # Halfway to equal brightness: a dark material counts, and its noise does not.
    pixels /= np.sqrt(brightness(pixels))[:, None]
    powers, axes = np.linalg.eigh(pixels.T @ pixels)
    strong = int((powers > _STRONG**2 * powers[-1]).sum())
    if pixels.shape[1] < _BANDS_TO_WHITEN:
        return strong
    scatter = Scatter.guess(pixels, wavelengths).around(axes[:, -min(strong, subspace.rank) :])
    whitener = scatter.whitener()
    white = np.linalg.eigvalsh(whitener @ scatter.correlation @ whitener.T)[::-1].clip(min=1)
    cliffs = np.flatnonzero(white[:-1] > _CLIFF * white[1:]) + 1
    clear = min(strong, int((white > _CLEAR_OF_SCATTER).sum()))
    last_cliff = int(cliffs[cliffs <= subspace.rank].max(initial=0))
    return max(1, min(subspace.rank, max(clear, last_cliff)))
