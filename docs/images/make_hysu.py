"""The README's picture: python docs/images/make_hysu.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import xglmm

CREDIT = "Data: DLR HySU (Cerra et al., Remote Sensing 13(13), 2021, doi:10.3390/rs13132559)"
TARGETS = {"y": slice(28, 64), "x": slice(29, 79)}

hysu = xglmm.tutorial.open_dataset("hysu")
result = hysu["cube"].glmm.unmix(hysu["endmembers"], method="auto")

figure = plt.figure(figsize=(11.5, 3.5), dpi=90, layout="constrained")
panels = figure.subplot_mosaic("SSabc;SSdef")
hysu["cube"][TARGETS].glmm.plot_rgb(ax=panels["S"], vmin=0, vmax=0.3).set_title(
    "Targets on grass, in true colour", size="medium"
)
result[TARGETS].glmm.plot_abundances(ax=[panels[name] for name in "abcdef"])
for axis in panels.values():
    axis.set_axis_off()
figure.supxlabel(CREDIT, size="small", color="0.35")
figure.savefig(Path(__file__).with_name("hysu.png"))
