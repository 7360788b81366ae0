import numpy as np
import pytest
import scipy.fft

from tests.paper import difference_matrices
from xglmm.kernels.lattice import Lattice


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 1), (2, 2), (11, 13), (4, 66), (3, 97)])
@pytest.mark.parametrize("empty_share", [0, 0.3])
def test_each_way_to_solve_matches_dense_linear_algebra(shape, periodic, empty_share):
    random = np.random.default_rng(0)
    valid, target = random.random(shape) >= empty_share, random.random(shape, np.float32)
    grid, H = Lattice(valid, periodic), difference_matrices(valid, periodic)
    differences = np.empty((2, *shape), np.float32)
    grid.differences(target, differences)
    np.testing.assert_allclose(differences.reshape(2, -1), H @ target.ravel(), atol=1e-6)
    assert grid.roughness(target) == pytest.approx(np.sum((H @ target.ravel()) ** 2), rel=1e-5)

    # From no work at all, through sweeps, to transforms and conjugate gradients.
    for stiffness in (0, 1e-9, 1e-4, 0.01, 0.3, 0.48, 5, 300, 1e4):
        system = np.eye(valid.size) + stiffness * (H[0].T @ H[0] + H[1].T @ H[1])
        found = np.empty(shape, np.float32)
        grid.solve(target, stiffness, found)
        expected = np.linalg.solve(system, target.ravel())
        np.testing.assert_allclose(found.ravel(), expected, atol=2e-5, err_msg=f"κ = {stiffness}")


@pytest.mark.parametrize("stiffness", [30, 1e5, 1e10])
def test_long_columns_keep_their_digits(stiffness):
    target = np.random.default_rng(0).random((3000, 8), np.float32)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in target.shape)
    spectrum = scipy.fft.dctn(target.astype(float)) / (1 + stiffness * np.add.outer(down, across))
    found = np.empty_like(target)
    Lattice(np.ones(target.shape, bool), periodic=False).solve(target, stiffness, found)
    np.testing.assert_allclose(found, scipy.fft.idctn(spectrum), atol=2e-5)
