"""The novelty that a stored model defines, a pixel at a time, in float64 and by SciPy."""

import numpy as np
import scipy.optimize
import xarray as xr


def literal_novelty(store, cube):
    """`cube` is (y, x, band), with the model's bands."""
    stored = xr.open_zarr(store, consolidated=False)
    precision, basis, endmembers, weights, faint, reach = (
        stored[f"screen_{name}"].values.astype(float)
        for name in ("precision", "basis", "endmembers", "weights", "faint", "reach")
    )
    root = np.sqrt(weights[0, :-1])

    def novelty(spectrum):
        pixel, gap = spectrum.copy(), np.isnan(spectrum)
        if gap.all():
            return np.nan
        pixel[gap] = -np.linalg.solve(precision[gap][:, gap], precision[gap][:, ~gap] @ pixel[~gap])
        along = basis @ pixel
        amounts, _ = scipy.optimize.nnls(root[:, None] * endmembers, root * along)
        outside = np.linalg.norm(pixel - basis.T @ along)
        squares = weights @ np.append(along - endmembers @ amounts, outside) ** 2
        distances = np.sqrt(squares / (pixel @ pixel + len(pixel) * faint))
        return max(distances / reach[:, 0])

    return np.apply_along_axis(novelty, -1, cube.values.astype(float))
