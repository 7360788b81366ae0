"""The pixel grid as a graph: its differences H, and the screened solve (I + κHᵀH)x = b.

Each pixel is linked to its right and lower neighbours. A periodic grid also links opposite
edges. No link touches an empty pixel, so a gap acts exactly as a reflecting edge does.

On a periodic grid the FFT diagonalises HᵀH. On a reflecting one a DCT along x leaves a
tridiagonal system along y, which costs less than a second DCT. Where κ is small, as it is in most
planes, a few sweeps of the five-point stencil reach float32 rounding sooner still. They also follow
the gaps, which no transform can. Each updates one colour of a chessboard from the other, with
Chebyshev's over-relaxation (Golub and Varga, 1961).
"""

import math
import threading
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

from xglmm.kernels._jit import compiled, inlined
from xglmm.kernels.lanes import (
    SINGLES,
    Lanes,
    empty_singles,
    from_row,
    load_singles,
    singles,
    store,
    to_row,
    unzipped,
    where,
    zipped,
)

_ROUNDING = 1e-7  # of float32
# A judgement, of accuracy against time. No eigenvalue is under 1, so the residual bounds the error.
_RESIDUAL = 3e-6
# Profiled: the sweeps that cost as much as a transform there and back, and as much as the conjugate
# gradients that take its place on a grid with gaps.
_SWEEPS_PER_TRANSFORM, _SWEEPS_PER_ITERATIVE_SOLVE = 50, 800
_SWEEPS_WITH_A_SEAM = 16  # for κ up to 0.5, at which the over-relaxation is under 1.15
# Floats before each row of the scratch space: room for a left neighbour, and a whole cache line.
_PAD = 16
# The rows of scratch space for each row of the grid: the iterate, the target and the diagonal. Each
# is two rows, for the even and the odd columns.
_TARGET, _DIAGONAL, _ROWS = 2, 4, 6


class Lattice:
    """Operators on whole float32 planes. Each thread that uses it has its own scratch space."""

    def __init__(self, valid: np.ndarray, periodic: bool) -> None:
        self.valid = valid
        self.periodic = periodic
        # links[0] joins a pixel to its right neighbour, links[1] to its lower one.
        self.links = np.stack([valid & np.roll(valid, -1, axis) for axis in (1, 0)]).view(np.uint8)
        if not periodic:
            self.links[0, :, -1] = self.links[1, -1, :] = 0
        self._whole = bool(valid.all())
        # The diagonal of I + HᵀH, or 0 at an empty pixel.
        behind = np.roll(self.links[0], 1, axis=1) + np.roll(self.links[1], 1, axis=0)
        self._diagonal = (valid + self.links[0] + self.links[1] + behind).astype(np.float32)
        self._most_sweeps = _SWEEPS_PER_TRANSFORM if self._whole else _SWEEPS_PER_ITERATIVE_SOLVE
        # Where a chessboard does not fit, like colours meet at a seam. That takes more sweeps, and
        # a strong over-relaxation would diverge.
        self._has_seam = periodic and any(size % 2 for size in valid.shape)
        if self._has_seam:
            self._most_sweeps = _SWEEPS_WITH_A_SEAM
        self._own = threading.local()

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
        elif sweeps <= self._most_sweeps:
            grid = self._diagonal, self.periodic, self._scratch()
            sweeps = 2 * sweeps if self._has_seam else sweeps
            _sweep(target, float(stiffness), sweeps + 1, *grid, out)
        elif self._whole:
            out[:] = target
            solution = self._solve_by_transform(out, stiffness)
            # NumPy would copy a view of `out` onto it through fresh memory.
            if not np.may_share_memory(solution, out):
                out[:] = solution
        else:
            out[:] = self._solve_around_gaps(target, stiffness)

    def spare(self, name: str) -> np.ndarray:
        """A plane of this thread's own, which is the same each time that it is asked for."""
        if not hasattr(self._own, name):
            setattr(self._own, name, np.empty(self.valid.shape, np.float32))
        return getattr(self._own, name)

    def _scratch(self) -> np.ndarray:
        """This thread's. It has zeros to the sides of each row, and for a row after the last."""
        if not hasattr(self._own, "scratch"):
            rows, columns = self.valid.shape
            shape = rows + 1, _ROWS, _PAD + SINGLES * math.ceil(columns / SINGLES / 2) + _PAD
            memory = np.zeros(math.prod(shape) + _PAD, np.float32)
            aligned = memory[-memory.ctypes.data // 4 % _PAD :]
            self._own.scratch = aligned[: math.prod(shape)].reshape(shape)
        return self._own.scratch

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
        ratios = self.spare("ratios")
        _eliminate_down_columns(spectrum, screening[None], np.float32(stiffness), ratios)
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
            rtol=_RESIDUAL / 3,  # of the whole plane, and single pixels stray further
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
    excess = empty_singles((columns + SINGLES - 1) // SINGLES)
    for y in range(rows):
        for run in range(len(excess)):
            x = run * SINGLES
            own, value = load_singles(screening, 0, x), load_singles(plane, y, x)
            if y > 0:
                own += excess[run]
                value += kappa * load_singles(plane, y - 1, x)
            inverse = where(own > 0, 1 / (own + kappa if y < rows - 1 else own), 0)
            excess[run] = own * kappa * inverse
            store(ratios, y, x, kappa * inverse)
            store(plane, y, x, value * inverse)
    for y in range(rows - 2, -1, -1):
        for x in range(0, columns, SINGLES):
            from_below = load_singles(ratios, y, x) * load_singles(plane, y + 1, x)
            store(plane, y, x, load_singles(plane, y, x) + from_below)


@compiled
def _sweep(
    target: np.ndarray,
    kappa: float,
    sweeps: int,
    diagonal: np.ndarray,
    periodic: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Stage 0 fills the scratch space, and each later one is a sweep. Empty pixels hold zero."""
    (rows, columns), width, flat = target.shape, scratch.shape[2], scratch.reshape(-1)
    half, radius = (columns + 1) // 2, 4 * kappa / (1 + 4 * kappa)
    omega = np.empty(sweeps + 1)
    omega[0] = omega[1] = 1
    for k in range(2, sweeps + 1):
        omega[k] = 1 / (1 - radius * radius * (0.5 if k == 2 else 0.25 * omega[k - 1]))
    # Each stage trails the last by one row, so all of them run in cache. A periodic grid
    # needs its last row for its first, so there each waits for the whole plane.
    lag, step = rows if periodic else 1, _ROWS * width
    for front in range(rows + lag * sweeps):
        for k in range(max(0, (front - rows) // lag + 1), min(sweeps, front // lag) + 1):
            y = front - lag * k
            # Where rows start in `flat`.
            even, is_odd = _PAD + step * y, (y + k) % 2
            odd, own, other = even + width, even + is_odd * width, even + (1 - is_odd) * width
            up = own + step * (-1 if y > 0 else (rows - 1 if periodic else rows))
            down = own + step * (-y if periodic and y == rows - 1 else 1)
            if k == 0:
                for i in range(0, half, SINGLES):
                    values, counts = _by_parity(target, y, i), _by_parity(diagonal, y, i)
                    for parity in range(2):
                        at, value, count = even + parity * width + i, values[parity], counts[parity]
                        to_row(flat, at, where(count, value, 0))
                        to_row(flat, at + _TARGET * width, value)
                        to_row(flat, at + _DIAGONAL * width, count)
            else:
                beside, weight = other + 2 * is_odd - 1, omega[k]
                for i in range(0, half, SINGLES):
                    around = from_row(flat, other + i) + from_row(flat, beside + i)
                    around += from_row(flat, up + i) + from_row(flat, down + i)
                    here = from_row(flat, own + i)
                    count = from_row(flat, own + _DIAGONAL * width + i)
                    residual = from_row(flat, own + _TARGET * width + i) - here
                    residual += kappa * (around - (count - 1) * here)
                    value = here + weight * residual / (1 + kappa * (count - 1))
                    to_row(flat, own + i, where(count, value, 0))
            if periodic:
                last, after = (even, odd - 1) if columns % 2 else (odd, even)
                flat[odd - 1], flat[after + half] = flat[last + half - 1], flat[even]
            if k == sweeps:
                for i in range(0, half, SINGLES):
                    solved = zipped(from_row(flat, even + i), from_row(flat, odd + i))
                    for x in range(2 * i, min(2 * (i + SINGLES), columns), SINGLES):
                        value, given = solved[(x - 2 * i) // SINGLES], load_singles(target, y, x)
                        store(out, y, x, where(load_singles(diagonal, y, x), value, given))


@inlined
def _by_parity(plane: np.ndarray, y: int, i: int) -> tuple[Lanes, Lanes]:
    """The values in row `y` at the even and at the odd columns, from column 2·i."""
    second = 2 * i + SINGLES
    rest = load_singles(plane, y, second) if second < plane.shape[1] else singles(0)
    return unzipped(load_singles(plane, y, 2 * i), rest)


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
