"""Compile the kernels of every method, with and without gaps, into Numba's cache."""

import warnings

import numpy as np

import xglmm
from xglmm.methods import METHODS

warnings.simplefilter("ignore", xglmm.UnmixingWarning)
scene = xglmm.synthetic.dc1(shape=(24, 24)).compute()
with_gaps = scene["cube"].copy()
with_gaps[0, 0] = with_gaps[1, 1, 1] = np.nan
for method in METHODS:
    for cube in (scene["cube"], with_gaps):
        xglmm.unmix(cube, scene["endmembers"], method=method, max_iter=2, tol=0).compute()
