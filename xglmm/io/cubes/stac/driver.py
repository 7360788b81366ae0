"""odc-stac's own reader, kept from changing the warning filters. Importing it needs the extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from odc.loader import RioDriver

from xglmm.io.cubes.gdal import without_grid_warning


class Driver(RioDriver):
    @contextmanager
    def restore_env(self, env: dict[str, Any], load_state: Any) -> Iterator[Any]:
        with without_grid_warning(), super().restore_env(env, load_state) as context:
            yield context
