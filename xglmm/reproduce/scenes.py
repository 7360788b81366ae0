"""DC0 and DC1, made so that FCLS and SCLS score on them as they do in the paper's table.

The paper gives few of its settings. Those marked "calibrated" were chosen on the rows of FCLS and
SCLS alone. They must never be tuned on the rows of the methods that the table compares.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from xglmm.io.libraries import open_endmembers
from xglmm.storage.location import PathLike, StorageOptions, redact
from xglmm.synthetic import analytic_spectra, dc0, dc1

# The SNR, in dB, is the paper's. The count of spectra is a choice: see docs/paper.md.
ENDMEMBERS = 3
SNR = 30

# The root mean square of the paper's cubes: RMSE_R over SAM_R, which is 0.73 to 0.78 in its table.
_BRIGHTNESS = 0.75
# A judgement: the share of a library that counts as near it, and the fewest that leave a choice.
_BRIGHT_SHARE, _FEWEST_BRIGHT = 1 / 3, 6
# The least angle between two spectra of a scene, in radians. Calibrated.
_DISTINCT = 0.1
# A judgement: enough to find distinct spectra where one draw in twenty has them.
_DRAWS = 200

# All that `analytic_spectra` has.
_ANALYTIC_COUNT = 8
# A judgement: a library that is brighter is in percent or in counts.
_BRIGHTEST_REFLECTANCE = 2


@dataclass(frozen=True)
class Library:
    """The spectra that scenes are drawn from, as reflectances from 0 to 1."""

    spectra: xr.DataArray
    description: str

    @classmethod
    def open(cls, path: PathLike | None, storage_options: StorageOptions = None) -> "Library":
        if path is None:
            description = "the built-in analytic spectra, which are formulas and not measurements"
            return cls(analytic_spectra(_ANALYTIC_COUNT), description)
        spectra = open_endmembers(path, storage_options=storage_options)
        count, name = spectra.sizes["endmember"], redact(path).rstrip("/").rpartition("/")[2]
        if count < ENDMEMBERS:
            raise ValueError(
                f"A scene mixes {ENDMEMBERS} spectra, but {name} has {count}. "
                "Give a larger library."
            )
        description = f"the {count} spectra of {name}"
        # The paper's weights are in the units of reflectance, squared.
        brightest = float(np.nanquantile(spectra, 0.99))
        if brightest > _BRIGHTEST_REFLECTANCE:
            divisor = 10 ** math.ceil(math.log10(brightest / _BRIGHTEST_REFLECTANCE))
            spectra, description = spectra / divisor, f"{description}, divided by {divisor}"
        return cls(spectra, description)

    def draw(self, seed: int) -> xr.DataArray:
        """Bright, distinct spectra at random, on the bands that they all have."""
        brightness = (self.spectra**2).mean("band").values ** 0.5
        count = max(round(_BRIGHT_SHARE * len(brightness)), _FEWEST_BRIGHT)
        bright = np.argsort(abs(brightness - _BRIGHTNESS), kind="stable")[:count]
        random, values = np.random.default_rng(seed), self.spectra.values
        draws = (random.choice(bright, ENDMEMBERS, replace=False) for _ in range(_DRAWS))
        # The first that is distinct, or failing that the most distinct.
        chosen = max(draws, key=lambda draw: min(_least_angle(values[:, draw]), _DISTINCT))
        return self.spectra.isel(endmember=chosen).dropna("band")


def _least_angle(spectra: np.ndarray) -> float:
    shared = spectra[np.isfinite(spectra).all(axis=1)]
    lengths = np.linalg.norm(shared, axis=0)
    if not lengths.all():
        return 0
    cosine = max(one @ other for one, other in combinations((shared / lengths).T, 2))
    return math.acos(min(cosine, 1))


@dataclass(frozen=True)
class Recipe:
    generator: Callable[..., xr.Dataset]
    settings: Mapping[str, float]
    # Of the white noise on each pixel's endmembers, in dB.
    endmember_snr: float | None = None
    # Whether the methods are given the spectra that made the scene, or VCA's.
    true_references: bool = False

    def make(self, spectra: xr.DataArray, side: int, seed: int) -> xr.Dataset:
        shape = (side, side)
        scene = self.generator(spectra, shape=shape, snr=SNR, seed=seed, **self.settings).compute()
        if self.endmember_snr is None:
            return scene
        local = scene["local_endmembers"]
        level = (local**2).mean("band") ** 0.5 * 10 ** (-self.endmember_snr / 20)
        # A child of the seed, so that it is independent of the draw of the spectra.
        random = np.random.default_rng(seed).spawn(1)[0]
        noise = local.copy(data=random.standard_normal(local.shape, np.float32)) * level
        with xr.set_options(keep_attrs=True):
            mixed = (noise * scene["abundances"]).sum("endmember")
            return scene.assign(cube=scene["cube"] + mixed, local_endmembers=local + noise)


# All calibrated. SCLS's SAM_M on DC0 would be 0 if the endmembers were only scaled, and 25 dB is an
# angle of 0.056. With VCA's spectra on DC1, FCLS would have three times the paper's RMSE_A.
SCENES = {
    "DC0": Recipe(dc0, {"variability": 0.06}, endmember_snr=25),
    "DC1": Recipe(
        dc1,
        {"variability": 0.063, "correlation_length": 2, "correlation_bands": 2, "sharpness": 0.2},
        true_references=True,
    ),
}
