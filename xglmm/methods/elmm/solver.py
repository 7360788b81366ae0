"""The extended linear mixing model of Drumetz et al. (2016): GLMM with all bands in one group."""

import numpy as np

from xglmm.methods.glmm.solver import GLMM


class ELMM(GLMM):
    @classmethod
    def groups(cls, labels: np.ndarray) -> np.ndarray:
        return np.zeros_like(labels)


SOLVER = ELMM
