"""The picture of the guide to minerals: python docs/images/make_cuprite.py CUBE LIBRARY"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xglmm

cube, usgs = xglmm.open_cube(sys.argv[1]), xglmm.open_endmembers(sys.argv[2], by="mineral")
result = cube.glmm.unmix(cube.glmm.select_endmembers(usgs, background=True), method="auto")

figure, axes = plt.subplots(2, 3, figsize=(12, 4.4), dpi=80, layout="constrained")
cube.glmm.absorptions((2080, 2400), usgs).glmm.plot_absorptions(ax=axes[0])
result.drop_sel(endmember="background").glmm.plot_abundances(ax=axes[1, :2], vmax=0.5)
for axis in axes.flat:
    axis.set_axis_off()
figure.savefig(Path(__file__).with_name("cuprite.png"))
