import numpy as np
import pytest
from tensorly.decomposition import tucker as tensorly_tucker

from napari_mltl2p.core.inputs.settings import NonlocalScale
from napari_mltl2p.core.numerics.parallel import Threads
from napari_mltl2p.core.solver import tucker
from napari_mltl2p.core.solver.extraction import GatheredStack, SharedStack, block_groups
from napari_mltl2p.core.solver.matching import matched_groups

CUBE = np.random.default_rng(0).standard_normal((19, 23, 7))
NO_HOLES = np.zeros(CUBE.shape[:2], bool)
MATCHING = NonlocalScale(patch=3, step=3, matches=9, search=4)
OPERATORS = {
    "global": block_groups(CUBE.shape, CUBE.shape),
    "local": block_groups(CUBE.shape, (8, 5, 3)),
    "nonlocal": matched_groups(CUBE, NO_HOLES, MATCHING, Threads()),
}


def identity(groups):
    return np.tile(np.eye(groups.shape[2]), (len(groups.second), 1, 1))


@pytest.mark.parametrize("form", [GatheredStack, SharedStack])
@pytest.mark.parametrize("name", OPERATORS)
def test_putting_back_is_the_transpose_and_counts_are_the_weights(name, form):
    rng = np.random.default_rng(1)
    there_and_back, weights = np.zeros(CUBE.shape), np.zeros(CUBE.shape)
    for groups in OPERATORS[name]:
        stack, box = form(CUBE, groups), CUBE[groups.box]
        extracted = stack.contract(identity(groups))
        other = rng.standard_normal(extracted.shape)
        back = stack.put_back(other, identity(groups))
        assert np.vdot(extracted, other) == pytest.approx(np.vdot(box, back))
        there_and_back[groups.box] += stack.put_back(extracted, identity(groups)).reshape(box.shape)
        weights[groups.box] += groups.counts()
    assert weights.min() >= 1
    np.testing.assert_allclose(there_and_back, weights * CUBE)


def test_local_blocks_tile_the_cube_with_the_last_flush_to_the_edge():
    found = {
        np.moveaxis(block, 1, 2).tobytes()
        for groups in OPERATORS["local"]
        for block in GatheredStack(CUBE, groups).contract(identity(groups))
    }
    assert found == {
        CUBE[i : i + 8, j : j + 5, k : k + 3].tobytes()
        for i in (0, 8, 11)
        for j in (0, 5, 10, 15, 18)
        for k in (0, 3, 4)
    }


def test_matches_are_the_nearest_patches_in_a_window_that_shifts_at_the_border():
    def patch(i, j):
        return CUBE[i : i + 3, j : j + 3]

    expected = set()
    for i in (*range(0, 16, 3), 16):
        for j in (*range(0, 20, 3), 20):
            top, left = np.clip(i - 4, 0, 8), np.clip(j - 4, 0, 12)
            near = [(a, b) for a in range(top, top + 9) for b in range(left, left + 9)]
            distances = [np.sum((patch(*at) - patch(i, j)) ** 2) for at in near]
            expected.add(frozenset(near[k] for k in np.argsort(distances)[:9]))
    found = set()
    for groups in OPERATORS["nonlocal"]:
        rows, columns = np.divmod(groups.second, groups.box[1].stop - groups.box[1].start)
        for corners in zip(rows + groups.box[0].start, columns + groups.box[1].start, strict=True):
            found.add(frozenset(zip(*corners, strict=True)))
    assert found == expected


def test_the_start_fits_about_as_well_as_tensorlys_tucker():
    ranks = (6, 7, 3)
    start = tucker.hosvd(GatheredStack(CUBE, OPERATORS["global"][0]), ranks)
    best, _ = tensorly_tucker(CUBE, ranks)
    assert 0.8 < np.linalg.norm(start.core) / np.linalg.norm(best) <= 1


def test_a_few_of_many_start_vectors_hold_nearly_all_that_the_exact_ones_do():
    values = np.random.default_rng(0).standard_normal((2, 128, 160)) / np.arange(1, 161)
    grams = (values @ values.mT).astype(np.float32)
    vectors = tucker._start_vectors(grams, 40)
    held = np.trace(vectors.mT @ grams @ vectors, axis1=1, axis2=2)
    assert np.allclose(vectors.mT @ vectors, np.eye(40), atol=1e-5)
    assert np.allclose(held, np.linalg.eigvalsh(grams)[:, -40:].sum(axis=1), rtol=0.005)
