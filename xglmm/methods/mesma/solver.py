"""Multiple endmember spectral mixture analysis (Roberts et al., 1998): r = Σₖ fₖ·s(k) + e.

Each pixel takes one member s(k) from each of up to three classes, and shade makes up 1 − Σf.
The abundances are the f, without any that is negative, over their sum.
"""

import numpy as np

from xglmm._messages import misuse, warn
from xglmm.engine.graphs import Blocks, Stack, chunks_of, over_blocks
from xglmm.kernels.mesma import Limits, best_models
from xglmm.kernels.screen import Flag
from xglmm.methods import settings_of
from xglmm.methods.method import Learnt, OutputDims, Outputs, Solver
from xglmm.methods.settings import Settings
from xglmm.spectra.endmembers import Spectra, reflectance_unit
from xglmm.spectra.pixels import Sample
from xglmm.storage.checkpoint import State

# In reflectance. These and the limits in `SETTINGS` are the defaults of the package mesma.
_USUAL = {"max_rmse": 0.025, "min_gain": 0.007}
_MANY_MODELS = 2_000_000  # a judgement: slow enough to warn of


class MESMA(Solver):
    needs_bands = False
    scaled = True

    @classmethod
    def learn(cls, sample: Sample, spectra: Spectra, given: Settings) -> tuple[Settings, Learnt]:
        settings = {name: one.default for name, one in settings_of("mesma").items()} | given
        for low, high in (("min_fraction", "max_fraction"), ("min_shade", "max_shade")):
            if settings[low] >= settings[high]:
                text = f"${low} is {settings[low]:g}, and must be under ${high},"
                raise misuse(f"{text} {settings[high]:g}.", **{low: ..., high: ...})
        # The coefficients of Π(1 + n·x) over the classes' sizes count the models of each size.
        models = np.poly([-each.shape[1] for each in spectra.members])
        if (count := models[1 : settings["max_classes"] + 1].sum()) > _MANY_MODELS:
            warn(
                f"MESMA tries {count:,.0f} models on each pixel, which is slow. Lower "
                "$max_classes, or give fewer spectra.",
                max_classes=...,
            )
        unit = reflectance_unit(spectra.reference.T)
        return {name: unit * value for name, value in _USUAL.items()}, {}

    @staticmethod
    def output_dims(group_dim: tuple[str, ...]) -> OutputDims:
        return {"scaling": ("y", "x"), "shade": ("y", "x"), "member": ("endmember", "y", "x")}

    def start(self) -> State:
        strips, members = self.problem.in_strips(), self.fitted.spectra.members
        maps = Blocks(((len(members),), *chunks_of(strips)[1:]))
        limits = Limits(*(self.settings[name] for name in Limits._fields))
        arguments = strips, members, limits, self.settings["max_classes"]
        found = over_blocks(
            "mesma", _search, *arguments, abundances=maps, fractions=maps, member=maps
        )
        names = "abundances", "fractions", "member"
        return {name: self.problem.in_tiles(one) for name, one in zip(names, found, strict=True)}

    def outputs(self, state: State) -> Outputs:
        problem = self.problem
        spectra = problem.by_slab(np.hstack(self.fitted.spectra.members).astype(np.float32))
        model = spectra, state["member"], state["fractions"]
        means = problem.by_slab(self.reference.astype(np.float32))
        local, like_cube = Blocks(problem.local_chunks), Blocks.like(problem.cube)
        return {
            "scaling": lambda: state["fractions"].sum(axis=0),
            "shade": lambda: 1 - state["fractions"].sum(axis=0),
            "member": lambda: state["member"],
            "local_endmembers": lambda: over_blocks("local", _local, *model, means, local=local)[0],
            "reconstruction": lambda: over_blocks("reconstruct", _mixed, *model, r=like_cube)[0],
        }

    def quality(self, state: State, screened: Stack) -> Stack:
        fractions = self.problem.work.rechunk(
            state["fractions"], ((self.problem.count,), *chunks_of(screened))
        )
        flags = Blocks.like(screened, np.uint8)
        return over_blocks("flag", _flagged, screened, fractions, flags=flags)[0]


def _search(
    cube: np.ndarray, members: tuple[np.ndarray, ...], limits: Limits, size: int
) -> tuple[np.ndarray, ...]:
    """The abundances, the fractions and the member of each class, (R, y, x); NaN with no model."""
    classes = np.repeat(np.arange(len(members)), [each.shape[1] for each in members])
    models = best_models(cube.reshape(len(cube), -1), np.hstack(members), classes, limits, size)
    fractions = np.zeros((len(members), len(models.rmse)), np.float32)
    member = np.full_like(fractions, np.nan)
    used = models.members >= 0
    place = classes[models.members[used]], np.nonzero(used)[1]
    fractions[place], member[place] = models.fractions[used], models.members[used]
    fractions[:, np.isnan(models.rmse)] = np.nan
    abundances = fractions.clip(min=0) / fractions.clip(min=0).sum(axis=0)
    return tuple(maps.reshape(-1, *cube.shape[1:]) for maps in (abundances, fractions, member))


def _mixed(spectra: np.ndarray, member: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    mixed = np.zeros((len(spectra), *member.shape[1:]), np.float32)
    for chosen, fraction in zip(member, fractions, strict=True):
        used = ~np.isnan(chosen)
        mixed[:, used] += spectra[:, chosen[used].astype(int)] * fraction[used]
    mixed[:, np.isnan(fractions[0])] = np.nan
    return mixed


def _local(
    spectra: np.ndarray, member: np.ndarray, fractions: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Each chosen member, or else its class's mean, as the pixel's shade dims it."""
    chosen = spectra[:, np.nan_to_num(member).astype(int)]
    return np.where(np.isnan(member), means[..., None, None], chosen) * fractions.sum(axis=0)


def _flagged(quality: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    unmodelled = np.isnan(fractions[0]) & (quality & Flag.NO_DATA == 0)
    return (quality | unmodelled * np.uint8(Flag.NOT_EXPLAINED)).astype(np.uint8)


SOLVER = MESMA
