"""odc-stac's own reader, which here signs late and leaves the warning filters alone.

Importing it needs the extra.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dask.base import tokenize
from odc.loader import RioDriver, RioReader

from xglmm.io.cubes.gdal import without_grid_warning


class Driver(RioDriver):
    def __init__(self, sign: Callable[[str], str]) -> None:
        super().__init__()
        self.sign = sign

    def capture_env(self) -> dict[str, Any]:
        # This goes into the tasks' names, and another `sign` may lead to other files.
        return {"gdal": super().capture_env(), "sign": tokenize(self.sign)}

    @contextmanager
    def restore_env(self, env: dict[str, Any], load_state: Any) -> Iterator[Any]:
        with without_grid_warning(), super().restore_env(env["gdal"], load_state) as context:
            yield context

    def open(self, src: Any, ctx: Any) -> Any:
        return _SigningReader(src, ctx, self.sign)


@dataclass(frozen=True)
class _SigningReader:
    """Signatures expire, and a reader may be opened hours before its last chunk is read."""

    source: Any
    context: Any
    sign: Callable[[str], str]

    def read(self, *arguments: Any, **options: Any) -> Any:
        signed = replace(self.source, uri=self.sign(self.source.uri))
        return RioReader(signed, self.context).read(*arguments, **options)
