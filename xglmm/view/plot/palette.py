"""A colour for each material: the caller's, the library's, or one that suits it."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xglmm._messages import suggest
from xglmm._wording import counted
from xglmm.view.plot.canvas import MOST_DISTINCT, matplotlib

# Matplotlib's colours: some by the material's name, or one for each in order.
Colors: TypeAlias = Mapping[str, Any] | Sequence[Any] | None

# Okabe and Ito's, for what has no colour of its own. Those that suggest no material come first.
NEUTRAL = ("#cc79a7", "#e69f00", "#56b4e9", "#d55e00", "#0072b2", "#009e73", "#f0e442")
# A judgement: the ΔE from which two colours are told apart at a glance.
_APART = 18
# Weights of a change in L*, a* and b*. A judgement: a material keeps its hue before its lightness.
_COST_OF_CHANGE = (0.6, 1, 1)

# The materials that share a scene most often have colours that colour-blind eyes tell apart too.
_WATER, _SNOW, _SHADE = "#1f63d6", "#a8e3fb", "#1f1d1d"
_TREE, _GREEN, _GRASS, _DRY = "#0a4f30", "#26a26a", "#97cf47", "#e6d59a"
_SOIL, _ROOF, _PAVED = "#aa7812", "#e04450", "#8f8fa3"
_RED, _YELLOW, _BLUE = _ROOF, "#f0d020", _WATER

# The first that matches a whole word counts: "dry grass" is dry, and a "red maple" is a tree.
_WORDS = {
    "npv|non ?photosynthetic|dry (veg|grass|plant|leaf|leave)\\w*|dry$|dead|senescent|senesced"
    "|litter|straw|stubble|residue|bark|wood": _DRY,
    "(non|no|not) \\w+": None,
    "tree|forest|woodland|canopy|conifer|coniferous|deciduous|broadleaf|oak|pine|spruce|fir|maple"
    "|mangrove": _TREE,
    "grass|grassland|lawn|meadow|pasture|herbaceous|crop|cropland|low veg\\w*": _GRASS,
    "veg|vegetation|gv|pv|photosynthetic|plant|leaf|leaves|shrub|moss|algae|kelp": _GREEN,
    "water|sea|ocean|lake|river|pond": _WATER,
    "snow|ice|glacier|cloud": _SNOW,
    "shade|shadow|char|charcoal|burn|burnt|burned": _SHADE,
    "soil|dirt|bare|bs|sand|mud|earth|substrate|sediment": _SOIL,
    "red": _RED,
    "green": _GREEN,
    "blue": _BLUE,
    "yellow": _YELLOW,
    "brown": _SOIL,
    "black|bitumen|tar": _SHADE,
    "roof|rooftop|building|built|urban|impervious|brick|tile": _ROOF,
    "road|street|pavement|paved|sidewalk|asphalt|concrete|gravel|rock|gr[ae]y": _PAVED,
}
# Blue, green, red, near and shortwave infrared, in nm.
_RANGES = ((440, 510), (520, 590), (630, 690), (780, 900), (1550, 1750))

# From linear RGB to what is seen: normally, and with no L, M or S cones (Machado et al., 2009).
_EYES = np.array(
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ]
)
# From linear sRGB to CIE XYZ over that of white, and from its cube root to CIELAB.
_TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
_TO_LAB = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]])


def colours_of(materials: xr.Dataset | xr.DataArray, given: Colors = None) -> np.ndarray:
    """The (endmember, RGB) colours of a result or a library. They do not depend on the order."""
    names = [str(name) for name in materials["endmember"].values]
    fixed = _from_library(materials) | chosen(given, names)
    assigned = _assigned(names, _natural_colours(materials, names), fixed)
    return np.array([assigned[at] for at in range(len(names))])


def as_hex(materials: xr.Dataset | xr.DataArray, given: Colors = None) -> dict[str, str]:
    codes = map(matplotlib.colors.to_hex, colours_of(materials, given))
    return dict(zip(map(str, materials["endmember"].values), codes, strict=True))


def chosen(given: Colors, names: list[str]) -> dict[int, np.ndarray]:
    """The colours that the caller gave, by position among the `names`."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        by_name = {str(name): colour for name, colour in given.items()}
        # One mapping may serve several results, so only a likely slip is refused.
        for name in by_name.keys() - set(names):
            rest = [other for other in names if other not in by_name]
            if len(rest) == len(names) or name.lower() in map(str.lower, rest):
                raise ValueError(f"colors names {name!r}, which is absent. {suggest(name, names)}")
        return {at: rgb(by_name[name]) for at, name in enumerate(names) if name in by_name}
    listed = [given] if isinstance(given, str) else list(given)
    if len(listed) < len(names):
        raise ValueError(
            f"colors has {counted(len(listed), 'colour')} for {counted(len(names), 'material')}. "
            f"Give one for each, or some by name: colors={{{names[0]!r}: 'navy'}}."
        )
    return dict(enumerate(map(rgb, listed[: len(names)])))


def rgb(colour: Any) -> np.ndarray:
    if not matplotlib.colors.is_color_like(colour):
        raise ValueError(
            f"{colour!r} is no colour. Give a name such as 'navy', a code such as '#1f63d6', or "
            "red, green and blue from 0 to 1."
        )
    return np.array(matplotlib.colors.to_rgb(colour))


def _from_library(materials: xr.Dataset | xr.DataArray) -> dict[int, np.ndarray]:
    """Those in its column "color". One that two materials share counts for the first."""
    found: dict[str, int] = {}
    for title, column in materials.coords.items():
        if str(title).lower() in ("color", "colour") and column.dims == ("endmember",):
            for at in np.argsort(materials["endmember"].values.astype(str)):
                if code := _code(str(column.values[at]).strip().lower()):
                    found.setdefault(code, int(at))
    return {at: rgb(code) for code, at in found.items()}


def _code(cell: str) -> str | None:
    """None for what is no colour to draw with, such as a soil's "10YR 5/3"."""
    if re.fullmatch(r"#[0-9a-f]{3}|#[0-9a-f]{6}([0-9a-f]{2})?", cell):
        return cell
    if triple := re.fullmatch(r"(?:rgb)?[(\[]?(\d+)[,; ]+(\d+)[,; ]+(\d+)[)\]]?", cell):
        levels = [int(level) for level in triple.groups()]
        return "#" + bytes(levels).hex() if max(levels) < 256 else None
    return matplotlib.colors.CSS4_COLORS.get(cell.replace(" ", ""))


def _natural_colours(materials: xr.Dataset | xr.DataArray, names: list[str]) -> dict[int, str]:
    """The natural colours, the surest first: those from names, and then those from spectra."""
    order = sorted(range(len(names)), key=names.__getitem__)
    natural = {at: colour for at in order if (colour := _colour_of_name(names[at]))}
    spectra = materials.get("endmembers") if isinstance(materials, xr.Dataset) else materials
    if spectra is None or "wavelength" not in spectra.coords or len(natural) == len(names):
        return natural
    if set(spectra.dims) != {"band", "endmember"} or spectra["wavelength"].dims != ("band",):
        return natural
    wavelengths, values = spectra["wavelength"].values, spectra.transpose("endmember", ...).values
    for at in order:
        if at not in natural and (colour := _colour_of_spectrum(wavelengths, values[at])):
            natural[at] = colour
    return natural


def _assigned(
    names: list[str], natural: dict[int, str], fixed: dict[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """Each gets its `natural` colour, unless that could be taken for an earlier one."""
    assigned, waiting = dict(fixed), [at for at in natural if at not in fixed]
    for at in waiting:
        colour = rgb(natural[at])
        if _difference(_as_seen(colour[None]), _seen(assigned))[0] >= _APART:
            assigned[at] = colour
    rest = sorted(set(range(len(names))) - {*natural, *fixed}, key=names.__getitem__)
    spare, seen = _spare()
    room = _difference(seen, _seen(assigned))
    for at in (at for at in waiting + rest if at not in assigned):
        # With many materials no colour is far from all the others, so the bar is lowered.
        is_clear = room >= min(_APART, room.max() * (0.8 if len(names) <= MOST_DISTINCT else 1))
        if at in natural:
            change = (seen[0] - _as_seen(rgb(natural[at])[None])[0]) * _COST_OF_CHANGE
            best = np.where(is_clear, np.linalg.norm(change, axis=1), np.inf).argmin()
        else:
            best = is_clear.argmax() if is_clear[: len(NEUTRAL)].any() else room.argmax()
        assigned[at] = spare[best]
        room = np.minimum(room, _difference(seen, seen[:, [best]]))
    return assigned


def _seen(colours: dict[int, np.ndarray]) -> np.ndarray:
    return _as_seen(np.reshape(list(colours.values()), (-1, 3)))


@cache
def _spare() -> tuple[np.ndarray, np.ndarray]:
    """The colours to choose from, and how they are seen. None is garish, or lost on white."""
    levels = np.arange(17, 239, 17) / 255
    grid = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    lightness, *tint = _as_seen(grid)[0].T
    usable = (lightness > 22) & (lightness < 84) & (np.hypot(*tint) < 72)
    colours = np.vstack([*map(rgb, NEUTRAL), grid[usable]])
    return colours, _as_seen(colours)


def _colour_of_name(name: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = " ".join(re.findall(r"[^\W\d_]+", spaced))
    matches = (colour for word, colour in _WORDS.items() if re.search(rf"\b({word})s?\b", words))
    return next(matches, None)


def _colour_of_spectrum(wavelengths: np.ndarray, spectrum: np.ndarray) -> str | None:
    """From its shape alone, so that a library and a result in other units agree."""
    known = np.isfinite(spectrum)
    parts = (spectrum[known & (wavelengths >= low) & (wavelengths <= up)] for low, up in _RANGES)
    # A range that was not measured is NaN, which fails every comparison below.
    blue, green, red, near, short = (part.mean() if part.size else np.nan for part in parts)
    if known.any() and not spectrum[known].any():
        return _SHADE
    if near > 2.5 * red and green > red and not blue > green:
        return _GREEN
    if short < 0.3 * near and 0.7 * green < near < 1.1 * green:
        return _SNOW
    if near < 0.7 * green and not short > 0.5 * green:
        return _WATER
    if blue > 1.3 * max(green, red):
        return _BLUE
    if green > 1.2 * max(blue, red):
        return _GREEN
    if red > 2 * green:
        return _RED
    if green > 2 * blue and red < 1.2 * green:
        return _YELLOW
    if red > 1.1 * green and not blue > green:
        return _SOIL
    if 0.85 * green < red < 1.15 * green and 0.7 * green < near < 1.4 * green:
        return _PAVED
    return None


def _as_seen(colours: np.ndarray) -> np.ndarray:
    """The (N, 3) sRGB `colours` in CIELAB, as (eye, N, 3). The first eye is the normal one."""
    linear = np.where(colours > 0.04045, ((colours + 0.055) / 1.055) ** 2.4, colours / 12.92)
    xyz = (linear @ _EYES.mT).clip(0, 1) @ _TO_XYZ.T
    return np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116) @ _TO_LAB.T - [16, 0, 0]


def _difference(seen: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The ΔE of each colour from the nearest of the `others`, to the eye that sees the least."""
    gaps = np.linalg.norm(seen[:, :, None] - others[:, None], axis=-1)
    return gaps.min(axis=(0, 2), initial=np.inf)
