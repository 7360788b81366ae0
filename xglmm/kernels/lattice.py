"""The pixel grid as a graph: its differences H, and the screened solve (I + κHᵀH)x = b.

Each pixel is linked to its right and lower neighbours. A periodic grid also links opposite
edges. No link touches an empty pixel, so a gap acts exactly as a reflecting edge does.

On a periodic grid the FFT diagonalises HᵀH. On a reflecting one a DCT along x leaves a
tridiagonal system along y, which costs less than a second DCT. Where κ is small, as it is in most
planes, a few Chebyshev sweeps of the five-point stencil reach float32 rounding sooner still. They
also follow the gaps, which no transform can.
"""

import math
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

from xglmm.kernels._jit import compiled

_ROUNDING = 1e-7  # of float32
# A judgement, of accuracy against time. No eigenvalue is under 1, so the residual bounds the error.
_RESIDUAL = 3e-6
# Profiled: the sweeps that cost as much as a transform there and back, and as much as the conjugate
# gradients that take its place on a grid with gaps.
_SWEEPS_PER_TRANSFORM, _SWEEPS_PER_ITERATIVE_SOLVE = 14, 200


class Lattice:
    """Operators on whole float32 planes. It holds scratch space, so each task makes its own."""

    def __init__(self, valid: np.ndarray, periodic: bool) -> None:
        self.valid = valid
        self.periodic = periodic
        # links[0] joins a pixel to its right neighbour, links[1] to its lower one.
        self.links = np.stack([valid & np.roll(valid, -1, axis) for axis in (1, 0)]).view(np.uint8)
        if not periodic:
            self.links[0, :, -1] = self.links[1, -1, :] = 0
        whole = valid.all(axis=1)
        self._whole = bool(whole.all())
        self._plain_rows = whole & np.roll(whole, 1) & np.roll(whole, -1)
        self._spare = np.empty(valid.shape, np.float32)

    def differences(self, plane: np.ndarray, out: np.ndarray) -> None:
        """Write Hx to `out`, (2, y, x): horizontal then vertical, and zero with no link."""
        for lines, steps in ((plane.T, out[0].T), (plane, out[1])):
            np.subtract(lines[1:], lines[:-1], out=steps[:-1])
            steps[-1] = lines[0] - lines[-1]
        out *= self.links

    def roughness(self, plane: np.ndarray) -> float:
        """‖Hx‖²."""
        return _roughness(plane, self.links)

    def solve(self, target: np.ndarray, stiffness: float, out: np.ndarray) -> None:
        """Write the x of (I + κHᵀH)x = `target` to `out`, which must be another array."""
        sweeps = _sweeps_needed(stiffness)
        if sweeps == 0:
            out[:] = target
        elif sweeps <= (_SWEEPS_PER_TRANSFORM if self._whole else _SWEEPS_PER_ITERATIVE_SOLVE):
            odd, even = (out, self._spare) if sweeps % 2 else (self._spare, out)
            grid = self.links, self._plain_rows, self.periodic
            _chebyshev(target, float(stiffness), sweeps, *grid, odd, even)
        elif self._whole:
            out[:] = target
            solution = self._solve_by_transform(out, stiffness)
            # NumPy would copy a view of `out` onto it through fresh memory.
            if not np.may_share_memory(solution, out):
                out[:] = solution
        else:
            out[:] = self._solve_around_gaps(target, stiffness)

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        """Of HᵀH in the FFT's basis, or of its horizontal part in the DCT's."""
        rows, columns = self.valid.shape
        if not self.periodic:
            return _second_difference(columns, np.pi)
        across = _second_difference(columns, 2 * np.pi)[: columns // 2 + 1]
        return np.add.outer(_second_difference(rows, 2 * np.pi), across)

    def _solve_by_transform(self, target: np.ndarray, stiffness: float) -> np.ndarray:
        """It may overwrite `target`, which spares the DCT any new memory."""
        screening = 1 + np.float32(stiffness) * self._eigenvalues
        if self.periodic:
            spectrum = scipy.fft.rfft2(target)
            spectrum *= 1 / screening  # a complex division takes far longer
            return scipy.fft.irfft2(spectrum, target.shape, overwrite_x=True)
        spectrum = scipy.fft.dct(target, overwrite_x=True)
        _eliminate_down_columns(spectrum, screening, np.float32(stiffness), self._spare)
        return scipy.fft.idct(spectrum, overwrite_x=True)

    def _solve_around_gaps(self, target: np.ndarray, stiffness: float) -> np.ndarray:
        """Conjugate gradients on the valid pixels, preconditioned by the whole grid's solve."""
        shape, size, kappa = target.shape, target.size, np.float32(stiffness)

        def apply(vector: np.ndarray) -> np.ndarray:
            return _screened(vector.reshape(shape), self.links, kappa).ravel()

        def precondition(vector: np.ndarray) -> np.ndarray:
            smooth = self._solve_by_transform(vector.reshape(shape).copy(), stiffness)
            return (smooth * self.valid).ravel()

        solution, _ = cg(
            LinearOperator((size, size), apply, dtype=np.float32),
            (target * self.valid).ravel(),
            M=LinearOperator((size, size), precondition, dtype=np.float32),
            rtol=_RESIDUAL,
        )
        return np.where(self.valid, solution.reshape(shape), target)


def _second_difference(size: int, turn: float) -> np.ndarray:
    """Its eigenvalues along one axis."""
    return (4 * np.sin(turn / 2 * np.arange(size) / size) ** 2).astype(np.float32)


def _sweeps_needed(stiffness: float) -> int:
    """For eigenvalues in [1, 1 + 8κ], n sweeps shrink the error by Chebyshev's 2·rateⁿ."""
    first_error = 8 * stiffness / (1 + 8 * stiffness)
    if first_error < _ROUNDING:
        return 0
    log_rate = -2 * math.atanh(1 / math.sqrt(1 + 8 * stiffness))
    # A sweep's own rounding grows with κ, and no more of them would get below it.
    error = min(_ROUNDING * max(1, 8 * stiffness), _RESIDUAL)
    return math.ceil(math.log(error / 2 / first_error) / log_rate)


@compiled
def _eliminate_down_columns(
    plane: np.ndarray, screening: np.ndarray, kappa: np.float32, ratios: np.ndarray
) -> None:
    """Solve (screening[x]·I + κH_vᵀH_v)u = plane[:, x] in place, for all x at once."""
    rows, columns = plane.shape
    # Each pivot less κ. In this form no difference is taken, so a large κ loses no digits.
    excess = screening.copy()
    for y in range(rows - 1):
        for x in range(columns):
            inverse = np.float32(1) / (kappa + excess[x])
            ratios[y, x] = kappa * inverse
            excess[x] = screening[x] + excess[x] * ratios[y, x]
            plane[y, x] *= inverse
        for x in range(columns):
            plane[y + 1, x] += kappa * plane[y, x]
    for x in range(columns):
        plane[rows - 1, x] /= excess[x]
    for y in range(rows - 2, -1, -1):
        for x in range(columns):
            plane[y, x] += ratios[y, x] * plane[y + 1, x]


@compiled
def _chebyshev(
    target: np.ndarray,
    stiffness: float,
    sweeps: int,
    links: np.ndarray,
    plain_rows: np.ndarray,
    periodic: bool,
    odd: np.ndarray,
    even: np.ndarray,
) -> None:
    """Iterates start at `target` and alternate between `odd` and `even`."""
    rows = len(target)
    centre = 1 + 4 * stiffness
    radius = 4 * stiffness / centre
    momentum = np.ones(sweeps)
    for k in range(1, sweeps):
        momentum[k] = 1 / (1 - radius**2 * (0.5 if k == 1 else 0.25 * momentum[k - 1]))
    # Each sweep trails the last by one row, so all of them run in cache. A periodic grid
    # needs its last row for its first, so there each sweep waits for the whole plane.
    lag = rows if periodic else 1
    kappa = np.float32(stiffness)
    for front in range(rows + lag * (sweeps - 1)):
        for k in range(max(0, (front - rows) // lag + 1), min(sweeps, front // lag + 1)):
            y = front - lag * k
            new = even if k % 2 else odd
            current = target if k == 0 else (odd if k % 2 else even)
            if k < 2:
                for x in range(target.shape[1]):
                    new[y, x] = target[y, x]
            up = y - 1 if y > 0 else (rows - 1 if periodic else y)
            down = y + 1 if y < rows - 1 else (0 if periodic else y)
            keep, gain = np.float32(momentum[k] - 1), np.float32(momentum[k] / centre)
            _sweep_row(target, current, new, links, plain_rows[y], up, y, down, kappa, keep, gain)


@compiled
def _sweep_row(
    target: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    links: np.ndarray,
    plain: bool,
    up: int,
    y: int,
    down: int,
    kappa: np.float32,
    keep: np.float32,
    gain: np.float32,
) -> None:
    """One row of one sweep. On entry `new` holds the iterate before `old`."""
    last = target.shape[1] - 1
    if plain:
        for x in range(1, last):
            here = old[y, x]
            around = old[y, x - 1] + old[y, x + 1] + old[up, x] + old[down, x]
            residual = target[y, x] - here + kappa * (around - np.float32(4) * here)
            new[y, x] = here + keep * (here - new[y, x]) + gain * residual
    else:
        for x in range(1, last):
            here = old[y, x]
            pull = (
                np.float32(links[0, y, x - 1]) * (old[y, x - 1] - here)
                + np.float32(links[0, y, x]) * (old[y, x + 1] - here)
                + np.float32(links[1, up, x]) * (old[up, x] - here)
                + np.float32(links[1, y, x]) * (old[down, x] - here)
            )
            residual = target[y, x] - here + kappa * pull
            new[y, x] = here + keep * (here - new[y, x]) + gain * residual
    for x in range(0, last + 1, max(last, 1)):
        here, right = old[y, x], x + 1 if x < last else 0
        pull = (
            np.float32(links[0, y, x - 1]) * (old[y, x - 1] - here)
            + np.float32(links[0, y, x]) * (old[y, right] - here)
            + np.float32(links[1, up, x]) * (old[up, x] - here)
            + np.float32(links[1, y, x]) * (old[down, x] - here)
        )
        residual = target[y, x] - here + kappa * pull
        new[y, x] = here + keep * (here - new[y, x]) + gain * residual


@compiled
def _screened(plane: np.ndarray, links: np.ndarray, kappa: np.float32) -> np.ndarray:
    """(I + κHᵀH)x."""
    rows, columns = plane.shape
    out, across = np.empty_like(plane), np.empty(columns + 1, np.float32)
    for y in range(rows):
        up, down = y - 1 if y > 0 else rows - 1, y + 1 if y < rows - 1 else 0
        for x in range(columns - 1):
            across[x + 1] = np.float32(links[0, y, x]) * (plane[y, x + 1] - plane[y, x])
        across[0] = across[columns] = np.float32(links[0, y, -1]) * (plane[y, 0] - plane[y, -1])
        for x in range(columns):
            above = np.float32(links[1, up, x]) * (plane[y, x] - plane[up, x])
            below = np.float32(links[1, y, x]) * (plane[down, x] - plane[y, x])
            out[y, x] = plane[y, x] + kappa * (across[x] - across[x + 1] + above - below)
    return out


@compiled
def _roughness(plane: np.ndarray, links: np.ndarray) -> float:
    rows, columns = plane.shape
    total = 0.0
    for y in range(rows):
        down = y + 1 if y < rows - 1 else 0
        row = np.float32(links[0, y, -1]) * (plane[y, 0] - plane[y, -1]) ** 2
        for x in range(columns - 1):
            row += np.float32(links[0, y, x]) * (plane[y, x + 1] - plane[y, x]) ** 2
        for x in range(columns):
            row += np.float32(links[1, y, x]) * (plane[down, x] - plane[y, x]) ** 2
        total += row
    return total
