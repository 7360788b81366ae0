"""What the title of a column or a layer stands for, however it is spelt."""

import re
from collections.abc import Callable, Container, Iterable, Sequence

import numpy as np

_PERCENT = r"%|percent(age)?|perc|pct"
# The title of a share, which may stand beside the name of its class.
SHARE = rf"{_PERCENT}|cover(age)?|frac(tion)?|abundance|share|proportion"
# Those that stand beside the name of an axis, as in "Latitude (WGS84)" and "POINT_X".
_OF_AXES = r"dec(imal)?|deg(rees)?|dd|wgs|\d\d+|utm|m|coord(inate)?|point|gps|plot|site|cent(re|er)"
_AXES = (("lon|long|lng|longitude", "lat|latitude", True), ("x|easting", "y|northing", False))
# The bytes that a shapefile keeps of a column's name.
KEPT_BYTES = 10


def words(title: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(title))
    return re.findall(r"%|[^\W\d_]+|(?:^-)?\d+(?:\.\d+)?", spaced.casefold())


def plain(title: object, without: str = "") -> str:
    """One spelling for any case and spacing, `without` the words that match that."""
    return "".join(word for word in words(title) if not re.fullmatch(without, word))


def says_percent(title: object) -> bool:
    return any(re.fullmatch(_PERCENT, word) for word in words(title))


def axes_among(titles: Iterable[str]) -> tuple[str, str, bool] | None:
    """The titles of x and y, and whether they are a longitude and a latitude."""
    bare = {title: plain(title, _OF_AXES) for title in sorted(titles, key=len)}
    for *patterns, in_degrees in _AXES:
        x, y = ([title for title in bare if re.fullmatch(one, bare[title])] for one in patterns)
        if x and y:
            return x[0], y[0], in_degrees
    return None


def positions(labels: Iterable[object], names: Sequence[str], titles: bool = False) -> np.ndarray:
    """Of each label among the `names`, or -1. Case and spacing count only if they must.

    Of `titles`, only the closest goes with a name, and it may be as loose as "Tree cover (%)".
    """
    texts = list(map(str, labels))
    found = np.full(len(texts), -1)
    spellings: list[Callable[[str], str]] = [str, plain, lambda text: plain(text, SHARE)]
    for spell in spellings[: 2 + titles]:
        spelt = list(map(spell, names))
        free = {
            text: at
            for at, text in enumerate(spelt)
            if text and spelt.count(text) == 1 and not (titles and at in found)
        }
        found = np.where(found < 0, np.array([free.get(spell(t), -1) for t in texts], int), found)
    return found


def cut(name: str, count: int = KEPT_BYTES) -> str:
    return name.encode()[:count].decode(errors="ignore")


def is_cut_from(title: str, name: str, count: int = KEPT_BYTES) -> bool:
    """Whether `title` is the first `count` bytes of `name`, in some spelling."""
    is_start = len(title.encode()) == count and plain(name).startswith(plain(title))
    return bool(plain(title)) and (is_start or plain(title) == plain(cut(name, count)))


def free_title(title: str, taken: Container[object]) -> str:
    """The title, with as many underscores after it as set it apart."""
    return free_title(f"{title}_", taken) if title in taken else title
