"""What a run would take, worked out from its plan without reading a pixel."""

import math
from dataclasses import dataclass, field
from typing import Any

from dask.utils import format_bytes

from xglmm.engine import cost
from xglmm.engine.tiling import window_bytes
from xglmm.fitting.inputs import Inputs
from xglmm.fitting.model import output_dims
from xglmm.fitting.options import Options
from xglmm.result.variables import blank
from xglmm.run.delivery import check_output, check_replaceable
from xglmm.run.route import Exact, choose_route

# The halo is known only once the model is fitted. This one is usual.
_USUAL_HALO = 24


@dataclass(frozen=True, repr=False)
class Forecast:
    """How a run would be cut up, and what it would take. Print it for a table.

    Sizes are in bytes. They are estimates that count the run's arrays, not Python itself.

    Attributes
    ----------
    layout
        "fused" if one task updates the spectra of whole planes, and "tiled" if not.
        "windows" if each task solves one window, and "slices" if it solves one slice of a stack.
    admm
        "single" or "distributed": where the abundances are updated. None if ADMM does not.
    chunks
        The size of a block of the cube along `band`, `y` and `x`.
    tasks
        The number of tasks in an iteration; with windows or slices, in all.
    memory
        The most that all threads hold together.
    scratch
        The disk that the state takes if it does not fit in memory, or else 0.
    moved
        What an iteration passes between tasks that need not be on the same worker.
    output
        The store, before compression.
    """

    layout: str
    admm: str | None
    chunks: dict[str, int]
    tasks: int
    memory: int
    scratch: int
    moved: int
    output: int
    _summary: str = field(default="", compare=False)

    def __repr__(self) -> str:
        is_exact = self.layout in ("fused", "tiled")
        rows = {
            "run": self._summary,
            "layout": self.layout + (f", with a {self.admm} A step" if self.admm else ""),
            "chunks": " × ".join(f"{size} {dim}" for dim, size in self.chunks.items()),
            "tasks": f"about {self.tasks:,} " + ("an iteration" if is_exact else "in all"),
            "memory": format_bytes(self.memory),
            "scratch disk": format_bytes(self.scratch) if self.scratch else "none",
            "bytes moved": f"{format_bytes(self.moved)} an iteration",
            "output size": format_bytes(self.output) if self.output else "no store",
        }
        return "\n".join(f"{label:<13} {text}" for label, text in rows.items())


def forecast(cube: Any, endmembers: Any, options: Options) -> Forecast:
    inputs = Inputs.checked(cube, endmembers, options)
    if (count := inputs.endmembers.count) is None:
        raise ValueError("A plan needs the number of endmembers. Give a library or a count.")
    stored = check_output(options, inputs.scene, inputs.method, [cube, endmembers])
    check_replaceable(options)
    demand, dims = inputs.demand(inputs.scene.usable), output_dims(inputs.method, inputs.groups)
    halo = _USUAL_HALO if demand.spatial and not inputs.scene.samples else 0
    route = choose_route(inputs, halo=lambda: halo, are_slices_alike=lambda: True)
    sizes = {**inputs.scene.cube.sizes, "endmember": count, "band_group": len(demand.groups)}
    output = demand.slices * sum(
        blank(name).nbytes * math.prod(sizes[dim] for dim in dims[name]) for name in stored
    )
    threads = route.plan.threads if isinstance(route, Exact) else inputs.scheduler.threads
    summary = (
        f"{inputs.method} on {demand.rows} × {demand.columns} pixels, {demand.bands} bands, "
        f"{count} endmembers, {threads} thread{'s' * (threads > 1)}"
    ) + f", {demand.slices} slices" * (demand.slices > 1)
    if isinstance(route, Exact):
        plan = route.plan
        return Forecast(
            layout=route.name,
            admm=("distributed" if plan.distributed_admm else "single") if demand.spatial else None,
            chunks=dict(zip(("band", "y", "x"), map(max, plan.cube_chunks), strict=True)),
            tasks=cost.tasks(plan),
            memory=cost.memory(plan),
            scratch=cost.scratch(plan),
            moved=cost.bytes_moved(plan),
            output=output,
            _summary=summary,
        )
    tasks = math.prod(route.tiling.grid)
    return Forecast(
        layout=route.name,
        admm="single" if demand.spatial else None,
        chunks=dict(zip(("band", "y", "x"), (demand.bands, *route.tiling.size), strict=True)),
        tasks=tasks,
        memory=min(threads, tasks) * window_bytes(demand, *route.tiling.read_shape),
        scratch=0,
        moved=0,
        output=output,
        _summary=summary,
    )
