"""The memory of one iteration's large arrays, handed on to the next within each process.

Memory fresh from the system is zeroed page by page, and a virtual machine may first have to ask
its host for it. That can take as long as the M and Ψ steps themselves.
"""

import math
import weakref
from collections import defaultdict
from contextlib import suppress

import numpy as np


class _Spares:
    """Only its blocks in use keep it alive, so a run that is abandoned leaves nothing behind."""

    def __init__(self) -> None:
        self.by_size: defaultdict[int, list[np.ndarray]] | None = defaultdict(list)

    def take(self, size: int) -> np.ndarray:
        if (by_size := self.by_size) is not None:
            with suppress(IndexError):
                return by_size[size].pop()
        return np.empty(size, np.uint8)

    def keep(self, memory: np.ndarray) -> None:
        if (by_size := self.by_size) is not None:
            by_size[memory.size].append(memory)


_current: weakref.WeakValueDictionary[None, _Spares] = weakref.WeakValueDictionary()


def empty(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """An array, whose memory is kept for another once nothing refers to it."""
    spares = _current.setdefault(None, _Spares())
    memory = spares.take(math.prod(shape) * np.dtype(dtype).itemsize)
    # Through a memoryview, so that every view refers to `block` and not to `memory`.
    block: np.ndarray = np.frombuffer(memory.data, dtype)
    weakref.finalize(block, spares.keep, memory)
    return block.reshape(shape)


def release() -> None:
    """Give back the spare memory, and that of the blocks now in use when their time comes."""
    if (spares := _current.pop(None, None)) is not None:
        spares.by_size = None
