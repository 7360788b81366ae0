"""The outer loop of every iterative method: when it stops, shows progress, and saves its state."""

import sys
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import dask.array as da

from xglmm._messages import misuse, warn
from xglmm.engine import recycling
from xglmm.engine.workspace import Workspace
from xglmm.storage.checkpoint import Checkpoint, History, State

Record = dict[str, float]


class Iteration(Protocol):
    def start(self) -> State: ...

    def step(self, state: State, done: int) -> tuple[State, Record]:
        """The iteration after so many are `done`.

        The record has `objective`, and the relative changes under names ending in `_change`.
        """


@dataclass(frozen=True)
class Loop:
    max_iter: int
    tol: float
    save_every: int
    # None shows a bar only where someone is watching.
    progress: bool | None
    label: str

    def run(
        self, method: Iteration, work: Workspace, checkpoint: Checkpoint | None
    ) -> tuple[State, History]:
        state, history = self._begin(method, work, checkpoint)
        try:
            with progress_bar(self.progress, self.label, self.max_iter, len(history)) as bar:
                while not self._finished(history):
                    new, record = method.step(state, len(history))
                    state, history = new, [*history, record]
                    bar.set_postfix_str(f"change {largest_change(record):.1e}", refresh=False)
                    bar.update()
                    if len(history) % self.save_every == 0 and not self._finished(history):
                        state = _save(state, history, work, checkpoint)
                bar.total = len(history)
        except KeyboardInterrupt:
            if checkpoint and history:
                checkpoint.save(state, history)
            raise
        work.scheduler.everywhere(recycling.release)
        if checkpoint:
            state = _save(state, history, work, checkpoint)
        if self.tol and not self.converged(history):
            warn(
                "The run stopped at $max_iter with a relative change of "
                f"{largest_change(history[-1]):.1e}, above $tol. Raise either to end this warning.",
                kind="convergence",
                max_iter=self.max_iter,
                tol=self.tol,
            )
        return state, history

    def converged(self, history: History) -> bool:
        return bool(history) and largest_change(history[-1]) < self.tol

    def _finished(self, history: History) -> bool:
        return len(history) >= self.max_iter or self.converged(history)

    def _begin(
        self, method: Iteration, work: Workspace, checkpoint: Checkpoint | None
    ) -> tuple[State, History]:
        state = method.start()
        if checkpoint is None or not (history := checkpoint.history()):
            return state, []
        if len(history) > self.max_iter:
            raise misuse(
                f"The checkpoint {checkpoint.place} is at iteration {len(history)}, past "
                "$max_iter. Raise that, or give another checkpoint.",
                max_iter=self.max_iter,
            )
        return _held(checkpoint.read(like=state), work), history


def largest_change(record: Record) -> float:
    return max(value for name, value in record.items() if name.endswith("_change"))


def _save(state: State, history: History, work: Workspace, checkpoint: Checkpoint | None) -> State:
    """Write the state where needed, and return one whose lineage starts at what was written."""
    has_lineage = work.scheduler.client is not None and not work.plan.on_disk
    if has_lineage:  # the state is about to be held twice
        work.scheduler.everywhere(recycling.release)
    if checkpoint:
        checkpoint.save(state, history)
        return _held(checkpoint.read(like=state), work) if has_lineage else state
    if not has_lineage:
        return state
    arrays: list[da.Array] | None = work.cut_lineage(*state.values())
    if arrays is None:
        warn(
            "The workers share no disk, so the task graph grows with each iteration, and losing "
            "a worker replays them all. Give checkpoint a URL on object storage."
        )
    return dict(zip(state, arrays, strict=True)) if arrays else state


def _held(state: State, work: Workspace) -> State:
    return dict(zip(state, work.hold_evenly(*state.values()), strict=True))


def progress_bar(shown: bool | None, label: str, total: int, done: int, unit: str = "it") -> Any:
    """If `shown` is None, there is a bar only where someone is watching."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _tqdm()(desc=label, total=total, initial=done, unit=unit, disable=not shown)


@cache
def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # ipywidgets are optional
        from tqdm.auto import tqdm
    return tqdm
