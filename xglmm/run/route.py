"""Which way a call of `unmix` goes."""

from dataclasses import dataclass, replace

from xglmm.engine.plan import Demand, Plan, least_memory, make_plan
from xglmm.engine.tiling import Tiling, fits_in_a_task
from xglmm.fitting.inputs import Inputs
from xglmm.run.windows import tile
from xglmm.scheduler import Scheduler

# The halo is known only once the model is fitted. This one is usual.
_USUAL_HALO = 24


@dataclass(frozen=True)
class Choice:
    """One of three: an exact plan, whole slices side by side, or windows."""

    layout: str  # "fused" or "tiled"; "slices"; "windows"
    plan: Plan | None = None
    tiling: Tiling | None = None


def exact_plan(inputs: Inputs, demand: Demand) -> tuple[Plan, Scheduler]:
    scheduler = inputs.scheduler.with_at_least(least_memory(demand))
    how = inputs.options["layout"], inputs.options["admm"]
    return make_plan(demand, scheduler.threads, scheduler.memory_per_thread, *how), scheduler


def choose_layout(inputs: Inputs, halo: int | None = None) -> Choice:
    """It raises a MemoryError if there is no way."""
    options, demand, scheduler = inputs.options, inputs.demand, inputs.scheduler
    if options["layout"] == "windows":
        return _windows(inputs, halo)
    is_free = options["layout"] == options["admm"] == "auto"
    # A checkpoint is the state of an exact plan.
    prefers_exact = not is_free or (options.checkpoint is not None and demand.spatial)
    whole = demand.rows, demand.columns
    if (
        not prefers_exact
        and demand.slices >= max(2, scheduler.threads)
        and fits_in_a_task(replace(demand, slices=1), *whole, scheduler.memory_per_thread)
    ):
        return Choice("slices", tiling=Tiling(inputs.scene.cube.shape[:-1], whole))
    try:
        plan = exact_plan(inputs, demand)[0]
    except MemoryError as refusal:
        if is_free and (windows := _windows_if_they_fit(inputs, halo)):
            return windows
        raise refusal
    if plan.on_disk and not prefers_exact and (windows := _windows_if_they_fit(inputs, halo)):
        return windows
    return Choice("fused" if plan.fused else "tiled", plan)


def _windows(inputs: Inputs, halo: int | None) -> Choice:
    demand, options = inputs.demand, inputs.options
    if halo is None:
        halo = _USUAL_HALO if demand.spatial and not inputs.scene.samples else 0
    memory = inputs.scheduler.memory_per_thread
    return Choice(
        "windows", tiling=tile(inputs.scene, demand, halo, False, options["window"], memory)
    )


def _windows_if_they_fit(inputs: Inputs, halo: int | None) -> Choice | None:
    try:
        return _windows(inputs, halo)
    except MemoryError:
        return None
