"""Which way a run goes: by an exact plan, a slice to a task, or in windows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from xglmm.cube.scene import Scene
from xglmm.engine.plan import Demand, Plan, least_memory, make_plan, too_large
from xglmm.engine.tiling import Tiling, fits_in_a_task, window_bytes, window_size
from xglmm.fitting.inputs import Inputs
from xglmm.run.delivery import LARGEST_LOAD
from xglmm.scheduler import Scheduler

_OTHER_MAPS = 5  # planes besides the abundances and their deviations: the scale, errors and flags


@dataclass(frozen=True)
class Exact:
    """Slice after slice, each as one problem that is rechunked to whole planes."""

    plan: Plan
    # It may have fewer threads than the active one, so that each has memory enough.
    scheduler: Scheduler

    @classmethod
    def of(cls, inputs: Inputs, demand: Demand) -> "Exact":
        scheduler = inputs.scheduler.with_at_least(least_memory(demand))
        how = inputs.options["layout"], inputs.options["admm"]
        return cls(
            make_plan(demand, scheduler.threads, scheduler.memory_per_thread, *how), scheduler
        )

    @property
    def name(self) -> str:
        return "fused" if self.plan.fused else "tiled"


@dataclass(frozen=True)
class BySlice:
    """Each slice of a stack is one task, which iterates until it converges."""

    name: ClassVar[str] = "slices"
    tiling: Tiling


@dataclass(frozen=True)
class InWindows:
    """Each window is one task, which replays the model's run on its sample."""

    name: ClassVar[str] = "windows"
    tiling: Tiling

    @classmethod
    def of(
        cls, scene: Scene, demand: Demand, halo: int, boundary: Any, side: int | None, memory: int
    ) -> "InWindows":
        """Windows of this `side`, or else the largest that fit in a thread's `memory`."""
        rows, columns = scene.cube.data.chunks[-3:-1]
        is_even = all(
            len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0] for sizes in (rows, columns)
        )
        size = window_size(demand, halo, memory, (rows[0], columns[0]) if is_even else None)
        if side is not None:
            size = min(side, demand.rows), min(side ** (1 + bool(scene.samples)), demand.columns)
        if size is None:
            least = Tiling((demand.rows, demand.columns), (max(8, halo),) * 2, halo).read_shape
            what = f"A window with its halo of {halo} pixels must fit in one task,"
            raise too_large(what, window_bytes(demand, *least), memory, "Use fewer bands,")
        return cls(Tiling(scene.cube.shape[:-1], size, halo, boundary == "periodic"))


Route = Exact | BySlice | InWindows


def check_feasible(inputs: Inputs) -> None:
    """Raise now, before any pixel is read, if not even the best case has a route."""
    choose_route(inputs, halo=lambda: 0, are_slices_alike=lambda: True)


def choose_route(
    inputs: Inputs, halo: Callable[[], int], are_slices_alike: Callable[[], bool]
) -> Route:
    """It raises a MemoryError if there is none. The last two take work, so it asks only if it must.

    Slices are alike if all those that have data have it in the same bands.
    """
    options, scene, scheduler = inputs.options, inputs.scene, inputs.scheduler
    demand, memory = inputs.demand(scene.usable), scheduler.memory_per_thread

    def in_windows() -> InWindows:
        boundary = options.settings.get("boundary")
        return InWindows.of(scene, demand, halo(), boundary, options["window"], memory)

    if options["layout"] == "windows":
        return in_windows()
    is_free = options["layout"] == options["admm"] == "auto"
    # A checkpoint is the state of an exact plan.
    prefers_exact = not is_free or (options.checkpoint is not None and demand.spatial)
    whole = demand.rows, demand.columns
    if (
        not prefers_exact
        and demand.slices >= max(2, scheduler.threads)
        and fits_in_a_task(replace(demand, slices=1), *whole, memory)
        and are_slices_alike()
    ):
        return BySlice(Tiling(scene.cube.shape[:-1], whole))
    try:
        exact = Exact.of(inputs, demand)
    except MemoryError:
        with suppress(MemoryError):
            if is_free:
                return in_windows()
        raise
    # An exact plan holds all its maps. Without neighbours, windows give the same and hold none.
    maps = demand.slices * (2 * demand.endmembers + _OTHER_MAPS) * demand.plane_bytes
    holds_needlessly = options.store and not demand.spatial and maps > LARGEST_LOAD
    with suppress(MemoryError):
        if (exact.plan.on_disk or holds_needlessly) and not prefers_exact:
            return in_windows()
    return exact
