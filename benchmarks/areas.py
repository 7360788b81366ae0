"""Areas that plots correct: their error, and how often the interval holds the truth.

python benchmarks/areas.py [draws]

Each real set of 800 pixels or more is unmixed once by `cover`. A draw is of 100 plots: at random,
or as many from each dominant class, with weights. The zones are the set's two halves, or for
separate samples its greener and its barer half.
"""

import sys
import warnings

import numpy as np
from measuring import table
from real_ground import SETS, real, unmixed

import xglmm
from xglmm.analysis.regression import SurveyPlots, corrected

PLOTS, FEWEST_PIXELS = 100, 800


def at_random(mapped, random):
    return random.choice(len(mapped), PLOTS, replace=False), np.ones(PLOTS)


def stratified(mapped, random):
    dominant = mapped.argmax(axis=1)
    strata = [np.flatnonzero(dominant == k) for k in np.unique(dominant)]
    drawn = [random.permutation(each)[: PLOTS // len(strata)] for each in strata]
    weights = [np.full(len(d), len(s) / len(d)) for d, s in zip(drawn, strata, strict=True)]
    return np.concatenate(drawn), np.concatenate(weights)


def trial(mapped, truth, zones, draw, draws):
    """The least coverage of any class in any zone, and the RMS errors with and without the map."""
    random = np.random.default_rng(0)
    of_map, true = (
        np.array([each[zone].mean(axis=0) for zone in zones]) for each in (mapped, truth)
    )
    held, errors, alone = [], [], []
    for _ in range(draws):
        at, weight = draw(mapped, random)
        found = corrected(of_map, SurveyPlots(mapped[at], truth[at], weight), zones[:, at], 0.95)
        held.append((found.share_low <= true) & (true <= found.share_high))
        errors.append(found.share - true)
        alone.append([np.average(truth[at], 0, weight * zone[at]) for zone in zones] - true)
    return np.mean(held, axis=0).min(), *(np.sqrt(np.mean(np.square(e))) for e in (errors, alone))


def main(draws):
    rows = []
    for name in SETS:
        truth = real(name)[2]
        mapped = unmixed(name, "cover")["abundances"].sel(endmember=truth["endmember"]).values
        known = ~np.isnan(mapped + truth.values).any(axis=-1)
        if known.sum() < FEWEST_PIXELS:
            continue
        order = np.arange(known.sum()) if len(known) > 1 else mapped[known][:, 0]
        mapped, truth = mapped[known].astype(float), truth.values[known].astype(float)
        whole, half = np.ones((1, len(truth)), bool), order < np.median(order)
        coverage, error, alone = trial(mapped, truth, whole, at_random, draws)
        in_strata = trial(mapped, truth, whole, stratified, draws)[0]
        in_zones = trial(mapped, truth, np.array([half, ~half]), at_random, draws)[0]
        bias = abs(mapped.mean(axis=0) - truth.mean(axis=0))
        own = f"{bias.sum() / 2:.1%}", f"{(bias / truth.mean(axis=0)).max():.0%}"
        coverages = (f"{each:.1%}" for each in (coverage, in_strata, in_zones))
        rows.append((name, *own, f"{error:.4f}", f"{error / alone:.2f}", *coverages))
    of_map = "ground in a wrong class", "worst class is off by"
    with_plots = "RMS error", "÷ the plots alone", "least coverage", "stratified", "in zones"
    table(["", *of_map, *with_plots], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
