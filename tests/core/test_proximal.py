import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_mltl2p.core.solver import proximal

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)


@quick
@given(p=st.floats(0.001, 0.999), mu=st.floats(1e-3, 1e3), ratio=st.floats(0.01, 30))
def test_l2p_shrinkage_is_as_good_as_brute_force(p, mu, ratio):
    norm = ratio * proximal.l2p_threshold(mu, p)

    def cost(t):
        return mu * (t * norm) ** p + (norm * (1 - t)) ** 2 / 2

    (t,) = proximal.l2p_shrinkage(np.array([norm]), mu, p)
    assert cost(t) <= cost(np.linspace(0, 1, 20_001)).min() * (1 + 1e-9)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_l2p_shrinkage_jumps_from_zero_at_the_threshold(p):
    edge = proximal.l2p_threshold(2.0, p)
    factors = proximal.l2p_shrinkage(edge * np.array([0, 1, 1 + 1e-9]), 2.0, p)
    assert factors == pytest.approx([0, 0, 2 * (1 - p) / (2 - p)], abs=1e-6)
    assert proximal.l2p_weight(edge, p) == pytest.approx(2.0)


def test_thresholds():
    values = np.array([-3.0, -1, 0.5, 2])
    assert proximal.soft_threshold(values, 1).tolist() == [-2, 0, 0, 1]
    assert proximal.hard_threshold(values, 1).tolist() == [-3, 0, 0, 2]


@pytest.mark.parametrize("smallest", [1, 1e-3, 1e-5, 1e-7, 0])
def test_stiefel_projection_is_orthonormal_and_nearest_whatever_the_rank(smallest):
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.standard_normal((4, 9, 5)), full_matrices=False)
    values = np.array([1, 0.8, 0.5, 0.3, smallest])
    matrices = left * values @ right
    nearest = proximal.stiefel_projection(matrices)
    assert np.abs(nearest.mT @ nearest - np.eye(5)).max() < 1e-9
    assert np.sum(nearest * matrices, axis=(1, 2)) == pytest.approx([values.sum()] * 4)


def test_stiefel_projection_of_zero_is_still_orthonormal():
    nearest = proximal.stiefel_projection(np.zeros((1, 4, 2), np.float32))
    assert nearest[0].T @ nearest[0] == pytest.approx(np.eye(2))
