"""What one task does with its window. It gets arrays, and knows no labels."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from xglmm._messages import recording_warnings
from xglmm.engine.blas import single_threaded_blas
from xglmm.engine.tiling import Window
from xglmm.methods.method import Fitted
from xglmm.methods.solve import Solution, solve_window
from xglmm.result.trust import Tally
from xglmm.result.variables import OutputLayout, blank
from xglmm.run.assembly import Report, counts, details
from xglmm.storage.writer import Writer


@dataclass(frozen=True)
class WindowTask:
    fitted: Fitted
    layout: OutputLayout
    # The dimensions of the stack.
    stack: tuple[str, ...]
    # The names of the starts that follow the cube among the arguments.
    starts: tuple[str, ...] = ()
    # It warns or raises if a window's values are amiss. None if they were checked already.
    check: Callable[[Window, np.ndarray], None] | None = None
    # Whether reports have their details. A run in many windows may take the model's instead.
    detailed: bool = False

    def solve(self, window: Window, *planes: np.ndarray) -> "SolvedWindow":
        solved = SolvedWindow(self.layout, window)
        if not planes or _is_empty(planes[0][:, *window.inner]):
            return solved
        cube, *starts = planes
        if self.check:
            self.check(window, cube)
        initial = self.fitted.initial | dict(zip(self.starts, starts, strict=True))
        with single_threaded_blas(), recording_warnings(withheld=True) as said:
            solved.solution = solve_window(self.fitted, cube, initial)
        solved.warnings = [text for text in said if text.kind == "convergence"]
        return solved

    def write(
        self, writer: Writer, names: Collection[str], window: Window, *planes: np.ndarray
    ) -> Report:
        """Solve the window, and put these maps in the store. Returns its report."""
        solved = self.solve(window, *planes)
        report = solved.report(self.detailed)
        spans = *(slice(at, at + 1) for at in window.index), *window.own
        region = dict(zip((*self.stack, "y", "x"), spans, strict=True))
        maps = ((name, solved.map(name)) for name in names if report)
        writer.put(window.key, region, maps, report)
        return report

    def collect(
        self, names: Collection[str], window: Window, *planes: np.ndarray
    ) -> tuple[Report, dict[str, np.ndarray]]:
        """Solve the window. Returns its report, and these maps."""
        solved = self.solve(window, *planes)
        maps = {name: solved.map(name) for name in names}
        return solved.report(self.detailed), maps


@dataclass
class SolvedWindow:
    layout: OutputLayout
    window: Window
    # None if the window has no data.
    solution: Solution | None = None
    warnings: list[str] = field(default_factory=list)

    def map(self, name: str) -> np.ndarray:
        """The block of one of the result's variables."""
        layout, stack = self.layout, (1,) * len(self.window.index)
        if self.solution is None:
            layers = (layout.sizes[dim] for dim in layout.final_dims(name)[2:])
            return np.full((*stack, *self.window.shape, *layers), blank(name))
        values = layout.arrange(name, self._own(name))
        return np.ascontiguousarray(values, blank(name).dtype).reshape(*stack, *values.shape)

    def report(self, detailed: bool) -> Report:
        """It is empty for a window without data."""
        if (solution := self.solution) is None:
            return {}
        tally = Tally.of(self._own("abundances"), self._own("quality"))
        if not detailed:
            return counts(tally)
        share = tally.pixels / solution.solver.problem.pixels
        return counts(tally) | details(solution, self.layout, share) | {"warnings": self.warnings}

    def __sizeof__(self) -> int:
        """Dask weighs this before it moves a result to another worker."""
        if self.solution is None:
            return 0
        problem = self.solution.solver.problem
        return problem.cube.nbytes + problem.plan.demand.scaling_planes * problem.cube[0].nbytes

    def _own(self, name: str) -> np.ndarray:
        assert self.solution is not None
        with single_threaded_blas():
            return self.solution.outputs[name]()[..., *self.window.inner]


def _is_empty(cube: np.ndarray) -> bool:
    return all(np.isnan(plane).all() for plane in cube)
