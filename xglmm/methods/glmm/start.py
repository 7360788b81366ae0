"""Where GLMM starts, which decides its answer: Ψ can explain any pixel, whatever its abundances.

The "informed" start is each pixel's posterior mean under the Bayesian model, without neighbours.
For a library of classes, the abundances are those of `cover`, and Ψ is the mean given those.
"""

from dataclasses import asdict

import numpy as np
from dask.array.core import slices_from_chunks

from xglmm.engine.graphs import Blocks, ForEachPiece, Stack, chunks_of, over_blocks
from xglmm.engine.problem import Problem
from xglmm.kernels.bayes.pixels import PixelModel
from xglmm.kernels.cover import CoverModel
from xglmm.methods.bayes.learning import learn as learn_gaussians
from xglmm.methods.cover.learning import learn as learn_cover
from xglmm.methods.method import Learnt, under, with_prefix
from xglmm.spectra.endmembers import Spectra
from xglmm.spectra.pixels import Sample

_GAUSSIANS, _COVER = "gaussians_", "cover_"
# A judgement: under this share of the library's RMS, a band is too dark for a ratio to mean much.
_BLACK = 1e-3


def learn(sample: Sample, spectra: Spectra) -> Learnt:
    pixels = sample.without_outliers().pixels.values
    learnt = with_prefix(_GAUSSIANS, asdict(learn_gaussians(pixels, spectra, None, None)))
    if spectra.has_classes:
        learnt |= with_prefix(_COVER, asdict(learn_cover(pixels, spectra, sample.seed)))
    return learnt


def informed(problem: Problem, learnt: Learnt) -> tuple[Stack, Stack]:
    """A and Ψ. Each pixel is reduced to a few numbers, from which any of its planes of Ψ follow."""
    model = PixelModel(**under(_GAUSSIANS, learnt))  # type: ignore[arg-type]
    cover = CoverModel(**fields) if (fields := under(_COVER, learnt)) else None
    strips, count = problem.in_strips(), problem.count
    planes = Blocks(((count + 1 + model.basis.shape[1],), *chunks_of(strips)[1:]))
    (reduced,) = over_blocks("start", _reduced, strips, model, cover, reduced=planes)
    (reduced,) = problem.work.hold(problem.in_tiles(reduced))

    chunks = problem.plan.scaling_chunks
    loadings = _loadings(model, problem.plan.demand.groups)
    of_slabs = ForEachPiece(loadings[slab] for slab in slices_from_chunks(chunks[:1]))
    (scaling,) = over_blocks("start", _scaling, reduced, of_slabs, scaling=Blocks(chunks))
    return reduced[:count], scaling


def _reduced(cube: np.ndarray, model: PixelModel, cover: CoverModel | None) -> np.ndarray:
    """The planes of α, and then those of `PixelModel.departures`."""
    abundances = cover.predict(cube)[0] if cover else model.quadratics(cube)[0]
    return np.concatenate([abundances, model.departures(cube, abundances)])


def _loadings(model: PixelModel, groups: tuple[int, ...]) -> np.ndarray:
    """(groups, R, D): the least-squares Ψ of each group of bands, for a unit of each direction."""
    firsts, reference = np.cumsum([0, *groups[:-1]]), model.reference
    changes = np.einsum("ld,kde->lke", model.to_bands, model.shapes)
    energy = np.add.reduceat(reference**2 + _BLACK**2 * np.mean(reference**2), firsts)
    loadings = np.add.reduceat(reference[..., None] * changes, firsts) / energy[..., None]
    return loadings.astype(np.float32)


def _scaling(reduced: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    count = loadings.shape[1]
    abundances, brightness, directions = np.split(reduced, [count, count + 1])
    scaling = np.tensordot(loadings, directions, 1)
    scaling *= abundances
    scaling += brightness
    return np.maximum(scaling, 0, out=scaling)
