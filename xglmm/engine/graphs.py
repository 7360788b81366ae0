"""The one graph builder: a function with several outputs, mapped over blocks.

Every array in the engine is a stack of (y, x) planes. It is cut along the stack and into strips of
whole rows, so its blocks form a table (piece of the stack, strip). Tables broadcast as in NumPy.

Within a window the arrays are NumPy's. Each is then one block, and the function is called at once.
"""

import operator
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import overlap
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

Chunks = tuple[tuple[int, ...], ...]
# A Dask array, or within a window a NumPy one.
Stack = Any
_Graph = dict[Any, Task]


class ForEachPiece(list):
    """An argument that has one value for each piece of the stack."""


@dataclass(frozen=True)
class Blocks:
    """An output to which each call gives one block."""

    chunks: Chunks
    dtype: DTypeLike = np.float32

    @classmethod
    def like(cls, stack: Stack, dtype: DTypeLike = np.float32) -> "Blocks":
        return cls(chunks_of(stack), dtype)


@dataclass(frozen=True)
class Summed(Blocks):
    """An output whose blocks are added up along the stack, leaving one for each strip."""


@dataclass(frozen=True)
class Total:
    """A small float64 output that is added up over all calls."""

    shape: tuple[int, ...]


Outputs = dict[str, Blocks | Total]


def chunks_of(stack: Stack) -> Chunks:
    return stack.chunks if isinstance(stack, da.Array) else tuple((size,) for size in stack.shape)


def with_rows_around(stack: Stack, depth: int) -> tuple[Stack, slice]:
    """Each strip with `depth` rows of the next ones, or NaN; and which of its rows are its own."""
    if not depth or len(chunks_of(stack)[-2]) == 1:
        return stack, slice(None)
    rows = stack.ndim - 2
    return overlap(stack, {rows: depth}, {rows: np.nan}), slice(depth, -depth)


def over_blocks(
    name: str, function: Callable[..., Any], *arguments: Any, **outputs: Blocks | Total
) -> list[Stack]:
    """Call `function` on each block. It returns a value for each output; a tuple if several."""
    inputs: list[Any] = [argument for argument in arguments if isinstance(argument, da.Array)]
    if not inputs:
        values = function(*(a[0] if isinstance(a, ForEachPiece) else a for a in arguments))
        return [values] if len(outputs) == 1 else list(values)

    token = uuid.uuid4().hex
    tables = np.broadcast_arrays(*map(_table, arguments))
    tasks: _Graph = {}
    calls = np.empty(tables[0].shape, object)
    for index in np.ndindex(calls.shape):
        key = (f"{name}-{token}", *index)
        calls[index] = _add(tasks, key, function, *(table[index] for table in tables))

    if len(outputs) == 1:
        ((label, output),) = outputs.items()
        before = HighLevelGraph.merge(*(array.dask for array in inputs))
        needs = {array.name for array in inputs}
        return [_array(f"{name}-{label}-{token}", output, calls, tasks, before, needs)]

    before = HighLevelGraph.from_collections(token, tasks, inputs)
    arrays = []
    for position, (label, output) in enumerate(outputs.items()):
        tasks, picks = {}, np.empty_like(calls)
        for index in np.ndindex(calls.shape):
            key = (f"{name}-{label}-part-{token}", *index)
            picks[index] = _add(tasks, key, operator.getitem, calls[index], position)
        arrays.append(_array(f"{name}-{label}-{token}", output, picks, tasks, before, {token}))
    return arrays


def _array(
    name: str,
    output: Blocks | Total,
    blocks: np.ndarray,
    tasks: _Graph,
    before: HighLevelGraph,
    needs: set[str],
) -> da.Array:
    """The array that the table of `blocks` makes, with `tasks` as a layer on top of `before`."""
    if isinstance(output, Total):
        output = Blocks(tuple((size,) for size in output.shape), np.float64)
        final = [_add_up(tasks, f"sum-{name}", list(blocks.flat), 32)]
    elif isinstance(output, Summed):
        # A few at a time, so that few of these large terms wait in memory.
        final = [_add_up(tasks, f"sum-{name}", list(terms), 4) for terms in blocks.T]
    else:
        final = list(blocks.flat)
    # The last tasks take the keys that a Dask array expects.
    for index, block in zip(np.ndindex(*map(len, output.chunks)), final, strict=True):
        task = tasks.pop(block.key)
        _add(tasks, (name, *index), task.func, *task.args)
    graph = HighLevelGraph({**before.layers, name: tasks}, {**before.dependencies, name: needs})
    meta = np.empty((0,) * len(output.chunks), output.dtype)
    return da.Array(graph, name, output.chunks, meta=meta)


def _table(argument: Any) -> np.ndarray:
    if isinstance(argument, da.Array):
        values = [TaskRef((argument.name, *index)) for index in np.ndindex(argument.numblocks)]
        strips = argument.numblocks[-2]
    else:
        values, strips = argument if isinstance(argument, ForEachPiece) else [argument], 1
    return np.fromiter(values, object, len(values)).reshape(-1, strips)


def _add(graph: _Graph, key: tuple, function: Callable[..., Any], *arguments: Any) -> TaskRef:
    graph[key] = Task(key, function, *arguments)
    return TaskRef(key)


def _add_up(graph: _Graph, name: str, terms: list[TaskRef], width: int) -> TaskRef:
    while len(terms) > 1:
        runs = [terms[first : first + width] for first in range(0, len(terms), width)]
        terms = [
            _add(graph, (name, len(graph)), _sum, *run) if len(run) > 1 else run[0] for run in runs
        ]
    return terms[0]


def _sum(first: np.ndarray, second: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    return reduce(operator.iadd, rest, first + second)
