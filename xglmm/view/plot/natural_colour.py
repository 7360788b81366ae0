"""The colour that a reader expects of a material, from its name or its spectrum."""

import re

import numpy as np

# The materials that share a scene most often have colours that any eye tells apart as they are.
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
# In nm.
_RANGES = ((440, 510), (520, 590), (630, 690), (780, 900), (1550, 1750))


def of_name(name: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = " ".join(re.findall(r"[^\W\d_]+", spaced))
    matches = (colour for word, colour in _WORDS.items() if re.search(rf"\b({word})s?\b", words))
    return next(matches, None)


def of_spectrum(wavelengths: np.ndarray, spectrum: np.ndarray) -> str | None:
    """From its shape alone, so that a library and a result in other units agree."""
    known = np.isfinite(spectrum)
    parts = (spectrum[known & (wavelengths >= low) & (wavelengths <= up)] for low, up in _RANGES)
    # No comparison holds with a range that was not measured.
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
