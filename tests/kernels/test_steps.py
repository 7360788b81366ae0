"""The M and Ψ steps, and the fit, each against dense float64 algebra."""

import numpy as np
import pytest

from tests import paper
from tests.scenes import random_scene, with_gaps
from xglmm.kernels import m_step, misfit
from xglmm.kernels.lattice import Lattice
from xglmm.kernels.psi_step import psi_step
from xglmm.kernels.quadratic import unpack

WEIGHT = 0.3
GROUPS = {
    "by band": np.arange(12),
    "three": np.repeat([0, 1, 2], [5, 1, 6]),
    "one": np.zeros(12, int),
}


@pytest.fixture(params=GROUPS.values(), ids=GROUPS.keys())
def case(request):
    """Wider than a kernel's segment, with a zero in the reference, and noisy enough to clip."""
    scene, group = random_scene(9, 130, noise=0.3), request.param
    cube, reference = with_gaps(scene["cube"]).values, scene["endmembers"].values
    reference[5, 1] = 0
    A = scene["abundances"].values.astype(np.float32)
    Psi = np.random.default_rng(1).uniform(0.5, 1.5, (9, 130, group.max() + 1, 3)).astype("f4")
    M = paper.m_step(cube.astype(float), A.astype(float), reference * Psi[:, :, group], WEIGHT)
    planes = [np.ascontiguousarray(np.moveaxis(a, (0, 1), (-2, -1))) for a in (cube, A, Psi)]
    return cube, A, M, (*planes, reference, group, WEIGHT)


def pixels_first(planes):
    return np.moveaxis(planes, (-2, -1), (0, 1))


def test_the_rank_one_update_is_the_papers_inverse(case):
    _, A, M, arguments = case
    assert (M[:, :, 0] == 0).any()
    np.testing.assert_allclose(pixels_first(m_step.local_endmembers(*arguments)), M, atol=2e-6)
    mixed = np.einsum("yxlk,yxk->yxl", M, A)
    np.testing.assert_allclose(pixels_first(m_step.reconstruction(*arguments)), mixed, atol=2e-6)


def test_the_sums_leave_out_missing_values(case):
    cube, A, M, arguments = case
    step, seen = m_step.m_step(*arguments), M * ~np.isnan(cube)[..., None]
    error = np.nan_to_num(cube - np.einsum("yxlk,yxk->yxl", M, A))
    gram, descent = pixels_first(unpack(step.sums[:-3])), pixels_first(step.sums[-3:])
    np.testing.assert_allclose(gram, np.einsum("yxli,yxlj->yxij", seen, seen), atol=1e-5)
    np.testing.assert_allclose(descent, np.einsum("yxlk,yxl->yxk", seen, error), atol=1e-5)
    assert step.misfit == pytest.approx(np.sum(error**2), rel=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_psi_step_matches_a_dense_solve(case, periodic):
    cube, _, M, (*planes, reference, group, _) = case
    cube, M, planes = cube[:, :11], M[:, :11], [array[..., :11] for array in planes]
    valid = ~np.isnan(cube).all(axis=-1)
    H = paper.difference_matrices(valid, periodic)
    expected = paper.psi_step(M, reference, WEIGHT, 0.05, H, group)

    step = m_step.m_step(*planes, reference, group, WEIGHT)
    energy = m_step.group_energy(reference, group)
    departure, _ = psi_step(step.target, energy, 0.05 / WEIGHT, Lattice(valid, periodic))
    np.testing.assert_allclose(pixels_first(step.target[group]), expected, atol=1e-5)
    left = np.sum((M - reference * expected) ** 2)
    assert step.unexplained + departure == pytest.approx(left, rel=1e-4)


def test_the_fit_keeps_tiny_angles():
    random = np.random.default_rng(0)
    cube = random.uniform(0.1, 1, (30, 1, 4)).astype(np.float32)
    model = (cube + random.normal(size=cube.shape) * [1e-6, 1e-3, 1, 1]).astype(np.float32)
    cube[:7, 0, 1] = cube[:, 0, 3] = np.nan
    rmse, angle, _ = misfit.errors(misfit.error_sums(cube, model))[:, 0]
    for x in range(3):
        r, m = (a[~np.isnan(cube[:, 0, x]), 0, x].astype(float) for a in (cube, model))
        chord = np.linalg.norm(r / np.linalg.norm(r) - m / np.linalg.norm(m))
        assert angle[x] == pytest.approx(2 * np.arcsin(chord / 2), rel=1e-5)
        assert rmse[x] == pytest.approx(np.sqrt(np.mean((r - m) ** 2)), rel=1e-5)
    assert np.isnan([rmse[3], angle[3]]).all()
