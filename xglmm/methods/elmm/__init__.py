"""The extended linear mixing model: a scaling for each pixel and endmember."""

from xglmm.methods import glmm

SETTINGS = tuple(setting for setting in glmm.SETTINGS if setting is not glmm.BAND_GROUPS)
