"""Threads that share one task's work, for a step that all other tasks must wait for."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from xglmm.kernels.lanes import SINGLES


@dataclass(frozen=True)
class Team:
    size: int
    map: Callable[..., Iterable[Any]]

    @classmethod
    @contextmanager
    def of(cls, size: int) -> Iterator["Team"]:
        with ThreadPoolExecutor(size) as pool:
            yield cls(size, pool.map if size > 1 else map)

    def each(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(self.map(function, items))

    def over(self, pixels: int, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`kernel(*arguments, start, stop)`, on spans of the pixels that begin at whole lanes."""
        starts = (pixels * part // self.size // SINGLES * SINGLES for part in range(self.size))
        spans = itertools.pairwise([*starts, pixels])
        return self.each(lambda span: kernel(*arguments, *span), spans)


ALONE = Team(1, map)
