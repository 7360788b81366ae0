"""Offsets that the darkest pixels give away: one that was left in, or one taken out too often.

No surface is bright in every band, so some band of a scene comes close to 0. A bright scene is told
from an offset by its library, which mixes it better as it is, and by what it shows: cloud, snow
and sand are bright, and dense vegetation is not.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from xglmm._messages import Message, listed, warn
from xglmm.cube import sensors
from xglmm.cube.scene import labels_along
from xglmm.cube.sensors.labelling import band_labels, declared_sensor
from xglmm.spectra.endmembers import reflectance_unit
from xglmm.spectra.pixels import evenly

# The offsets and the scale are the products' own. The limits are judgements, of false alarms
# against offsets that pass.
# Each product's offset in reflectance, and the range of the darkest value if it is left in.
_PRODUCT_OFFSETS = {"Sentinel-2": (0.1, 0.09, 0.25), "Landsat": (0.2, 0.19, 0.32)}
_LANDSAT_SCALE, _DARKEST_LANDSAT_COUNTS, _MOST_LANDSAT_BANDS = 2.75e-5, (6500, 14_000), 11
_DARKEST = 0.02  # the quantile taken for the darkest value, which a stray pixel does not move
# With an unknown sensor, an offset must be this share of the brightness, and its removal must
# divide the misfit by so much. A known one is ruled out if its removal multiplies it by so much.
_NOTABLE_SHARE, _DECISIVE, _RULED_OUT = 0.1, 2.0, 1.5
_LARGEST_OFFSET = 0.25  # beyond this reflectance, a constant only makes up for a poor library
_NOISE = 0.003  # a misfit under this share of the brightness is noise
# A tenth of the pixels below this reflectance, in a quarter of the bands, is no noise.
_IMPOSSIBLE = -0.025
# Dense vegetation is so much brighter in the near infrared than in the red, whatever the offset.
# Sand is so many times as bright in the red as in its darkest band; an offset levels that.
_RED_EDGE, _SANDY = 0.2, 1.5
# Cloud and snow are above this reflectance up to 900 nm, and above this share of their peak there.
_WHITE, _LEVEL = 0.28, 0.7
FEWEST_PIXELS, _MOST_DATES_LISTED = 12, 12
_FITTED_PIXELS, _FITTED_IN_ALL, _MOST_MEMBERS = 16, 400, 200  # few enough to keep the check quick
IN_PYTHON = "(in Python, by xglmm.open_cube)"


def check_offsets(
    cube: xr.DataArray, pixels: np.ndarray, dates: np.ndarray, reference: np.ndarray | None
) -> None:
    """`pixels` are (N, band), without NaN."""
    if len(pixels) < FEWEST_PIXELS:
        return
    product = _product(cube)
    is_stated = "offset_stated" in cube.attrs
    if not is_stated and _are_landsat_counts(pixels, product, reference):
        return
    unit = reflectance_unit(pixels)
    applied = np.ravel(cube.attrs.get("applied_offset", 0.0))
    # An offset in counts is not applied to what turns out to be reflectance already.
    applied = applied if np.abs(applied).max() < unit else np.zeros(1)
    by_date = {date: pixels[dates == date] for date in np.unique(dates).tolist()}
    by_date = {date: own for date, own in by_date.items() if len(own) >= FEWEST_PIXELS}

    negative = [date for date, own in by_date.items() if _is_negative(own, unit)]
    if negative and (product or applied.any()):
        _warn_of_negative_values(cube, negative, applied, product, unit)
    if is_stated:
        return
    count = int(np.clip(_FITTED_IN_ALL // max(len(by_date), 1), 4, _FITTED_PIXELS))
    expected = None if applied.all() else product
    found = {
        date: offset
        for date, own in by_date.items()
        if not is_white(cube, own)
        and (offset := _offset_left_in(cube, own, count, unit, expected, reference))
    }
    if found:
        _warn_of_offset_left_in(cube, found, applied, expected)


def _product(cube: xr.DataArray) -> str | None:
    """Which of the products that have an offset the cube looks like."""
    sensor = declared_sensor(cube) or sensors.likeliest(band_labels(cube))
    names = [sensor.name] if sensor else []
    if any(str(name).startswith("s2:") for name in cube.coords):
        names = ["sentinel-2"]
    if not names and "wavelength" in cube.coords and cube.sizes["band"] >= 4:
        names = [sensor.name for sensor in sensors.with_centres(cube["wavelength"].values)]
    if any(name.startswith("landsat") for name in names):
        return "Landsat"
    return "Sentinel-2" if "sentinel-2" in names else None


def is_white(cube: xr.DataArray, pixels: np.ndarray) -> bool:
    """Whether these pixels of a date are mostly cloud or snow, which hide what the ground shows."""
    if (short := pixels[:, _centres(cube) < 900]).shape[1] < 2:
        return False
    floor = np.maximum(_WHITE * reflectance_unit(pixels), _LEVEL * short.max(axis=1))
    return bool(np.mean(short.min(axis=1) > floor) > 0.75)


def _centres(cube: xr.DataArray) -> np.ndarray:
    """The wavelengths, or those that the labels suggest; NaN if neither tell."""
    if "wavelength" in cube.coords:
        return cube["wavelength"].values
    if not (labels := band_labels(cube)) or not (sensor := sensors.likeliest(labels)):
        return np.full(cube.sizes["band"], np.nan)
    bands = (sensors.band_labelled(sensor, label) for label in labels)
    return np.array([band.centre if band else np.nan for band in bands])


def _band(cube: xr.DataArray, pixels: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Each pixel's mean between these wavelengths; NaN if the cube has no band there."""
    centres = _centres(cube)
    within = (lowest <= centres) & (centres <= highest)
    return pixels[:, within].mean(axis=1) if within.any() else np.full(len(pixels), np.nan)


def _darkest(pixels: np.ndarray) -> np.ndarray:
    return np.quantile(pixels, _DARKEST, axis=0, method="higher")


def _are_landsat_counts(
    pixels: np.ndarray, product: str | None, reference: np.ndarray | None
) -> bool:
    """Say so if they are. No scale of a library can match them."""
    if product == "Sentinel-2" or pixels.shape[1] > _MOST_LANDSAT_BANDS:
        return False
    darkest, (lowest, highest) = _darkest(pixels).min(), _DARKEST_LANDSAT_COUNTS
    # They are often divided by 10000, as Collection 1 was.
    for divisor in (1, 10_000) if product else (1,):
        if not lowest <= darkest * divisor <= highest:
            continue
        if reference is not None and _darkest(reference.T).min() >= lowest / divisor:
            return False  # The library is in the same counts.
        message = Message(
            f"No band of the cube falls below about {darkest:.4g}, as in the digital numbers of "
            "Landsat Collection 2, which hold an offset. If that is what they are, open the cube "
            f"with $scale and $offset {IN_PYTHON}.",
            Message("If they have no offset, say so with $offset.", offset=0),
            kind="units",
            scale=_rounded(_LANDSAT_SCALE * divisor),
            offset=-0.2,
        )
        if product and divisor == 1 and reference is not None:
            raise ValueError(message)
        warn(message)
        return True
    return False


def _is_negative(pixels: np.ndarray, unit: float) -> bool:
    bands = np.quantile(pixels, 0.1, axis=0) < _IMPOSSIBLE * unit
    return bool(bands.sum() >= max(2, len(bands) / 4))


def _offset_left_in(
    cube: xr.DataArray,
    pixels: np.ndarray,
    count: int,
    unit: float,
    product: str | None,
    reference: np.ndarray | None,
) -> float:
    """Of one date; 0 if there is no sign of one. `count` pixels are fitted."""
    darkest, brightness = _darkest(pixels).min(), np.median(pixels)
    usual, lowest, highest = (
        unit * value for value in _PRODUCT_OFFSETS.get(product or "", (0, 0, 0))
    )
    red, near = _band(cube, pixels, 620, 690), _band(cube, pixels, 780, 900)
    is_green = np.mean(near - red > _RED_EDGE * unit) > 0.1
    is_desert = not is_green and _darkest(red) > _SANDY * darkest
    is_usual = bool(product) and lowest <= darkest <= highest and not is_desert
    is_dark = darkest <= _NOTABLE_SHARE * brightness and not is_usual
    if reference is None or is_dark:
        return usual * is_usual
    # From the darker half, where an offset shows most and clouds are not.
    darker = np.argsort(pixels.sum(axis=1))[evenly(len(pixels) // 2, count)]
    sample, noise = pixels[darker], _NOISE * brightness
    as_it_is = misfit(reference, sample) + noise
    if is_usual:
        if reference.min() / reflectance_unit(reference.T) >= lowest / unit:
            return 0.0  # Nothing in the library is darker either.
        # A library that can mix a flat spectrum fits any offset, and so rules none out.
        can_tell = misfit(reference, np.full_like(sample[:1], usual)) > noise
        is_worse = misfit(reference, sample - usual) + noise > _RULED_OUT * as_it_is
        return 0.0 if can_tell and is_worse and not is_green else usual
    with_constant = np.column_stack([reference, np.ones(len(reference))])
    offset = min(float(np.median(_fitted(with_constant, sample)[0])), darkest)
    if not _NOTABLE_SHARE * brightness <= offset <= _LARGEST_OFFSET * unit:
        return 0.0
    is_decisive = as_it_is > _DECISIVE * (misfit(reference, sample - offset) + noise)
    return float(f"{offset:.2g}") * is_decisive


def _warn_of_offset_left_in(
    cube: xr.DataArray, found: dict[int, float], applied: np.ndarray, product: str | None
) -> None:
    offset = float(np.median(list(found.values())))
    whose = "Sentinel-2 has one since baseline 04.00. " if product == "Sentinel-2" else ""
    warn(
        f"The cube seems to hold an offset of about {offset:g} that nothing declares"
        f"{on_dates(cube, list(found))}: no band comes close to 0. {whose}Left in, it makes the "
        "abundances wrong.",
        _remedy(cube, list(found), -offset, applied),
        "If there is none, say so with $offset.",
        kind="units",
        offset=_rounded(applied[0] if applied.size == 1 else 0),
    )


def _warn_of_negative_values(
    cube: xr.DataArray, dates: list[int], applied: np.ndarray, product: str | None, unit: float
) -> None:
    change = -applied.min() or _PRODUCT_OFFSETS.get(product or "", (0,))[0] * unit
    cause = "The declared offset" if applied.any() else "An offset"
    warn(
        f"Many pixels are far below 0{on_dates(cube, dates)}. {cause} seems to have been taken "
        "from values that were rid of it already; catalogues can be wrong about that.",
        _remedy(cube, dates, change, applied),
        kind="units",
    )


def _remedy(cube: xr.DataArray, dates: Sequence[int], change: float, applied: np.ndarray) -> str:
    """The argument that adds `change` to these dates."""
    count = int(np.prod(cube.shape[:-3]))
    offsets = np.full(count, applied[0])
    offsets[dates] += change
    if applied.size > 1 or (len(dates) < count and count > _MOST_DATES_LISTED):
        return Message(
            f"Open the cube with $offset= {IN_PYTHON}, giving one value for each date: for these, "
            f"{change:+g} from what is declared.",
            offset=...,
        )
    given = _rounded(offsets[0]) if len(dates) == count else list(map(_rounded, offsets))
    return Message(f"Open the cube with $offset {IN_PYTHON}.", offset=given)


def _rounded(value: float) -> float:
    """As a user would type it."""
    value = float(f"{round(value, 9):g}")
    return int(value) if value.is_integer() else value


def on_dates(cube: xr.DataArray, dates: Sequence[int]) -> str:
    if np.prod(cube.shape[:-3]) <= 1 and cube.dims[0] not in {*cube.indexes} - {"y"}:
        return ""
    labels = [labels_along(cube, dim) for dim in cube.dims[:-3]]
    places = zip(*np.unravel_index(dates, cube.shape[:-3]), strict=True)
    names = (" ".join(own[i] for own, i in zip(labels, place, strict=True)) for place in places)
    return f" at {' and '.join(map(str, cube.dims[:-3]))} {listed(names, _MOST_DATES_LISTED)}"


def _fitted(reference: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the (N, band) pixels, the weight of the last spectrum, and the RMS residual."""
    spectra = reference[:, evenly(reference.shape[1], _MOST_MEMBERS)]
    norms = np.maximum(np.linalg.norm(spectra, axis=0), np.finfo(float).tiny)
    spectra = spectra / norms
    fits = [nnls(spectra, pixel, maxiter=50 * spectra.shape[1]) for pixel in pixels]
    weights, residuals = np.array([(weights[-1], residual) for weights, residual in fits]).T
    return weights / norms[-1], residuals / np.sqrt(len(spectra))


def misfit(reference: np.ndarray, pixels: np.ndarray) -> float:
    """The typical RMS residual, in the pixels' units."""
    return float(np.median(_fitted(reference, pixels)[1]))
