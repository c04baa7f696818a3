"""The compiled loops against NumPy and SciPy, on shapes that end inside a vector."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, ndimage, stats

from napari_mltl2p.core.geometry.alignment import _explained
from napari_mltl2p.core.geometry.fibres import Fibres
from napari_mltl2p.core.numerics.arrays import corners, gram, picked, running_median
from napari_mltl2p.core.numerics.kernels.banded import solve_banded
from napari_mltl2p.core.numerics.kernels.eigen import eigen
from napari_mltl2p.core.numerics.kernels.inverse import inverses
from napari_mltl2p.core.numerics.segmentation import levels
from napari_mltl2p.core.sensor.noise.model import _unpredicted
from napari_mltl2p.core.sensor.noise.moments import Products
from napari_mltl2p.core.sensor.stripes.direction import _neighbour_products
from napari_mltl2p.core.sensor.stripes.integration import _from_neighbours
from napari_mltl2p.core.sensor.stripes.mixture import Mixture
from napari_mltl2p.core.sensor.subspace.basis import Subspace, principal, spectrum
from napari_mltl2p.core.sensor.subspace.inpainting import fill_from_subspace
from napari_mltl2p.core.sensor.subspace.rare_spectra import NEIGHBOURHOODS, _beyond
from napari_mltl2p.core.sensor.validity.censoring import Bounds, Tail
from napari_mltl2p.core.sensor.validity.spikes import _jumps, above_neighbours
from napari_mltl2p.core.solver import tucker
from napari_mltl2p.core.solver.extraction import Groups, stack
from napari_mltl2p.core.solver.full_rank import FullRankBatch
from napari_mltl2p.core.solver.problem import Problem, packed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("size", [1, 2, 7, 43])
def test_small_eigenvalues_stay_exact_beside_a_large_one(rng, size):
    columns = rng.standard_normal((19, 100, size)) * np.geomspace(1e6, 1, size)
    values, vectors = eigen(columns.mT @ columns)
    wanted = np.linalg.svd(columns, compute_uv=False) ** 2
    np.testing.assert_allclose(-np.sort(-values), wanted, rtol=1e-8)
    left = columns @ vectors / np.sqrt(values)[:, None]
    assert np.abs(left.mT @ left - np.eye(size)).max() < 1e-5


def test_eigenvectors_of_degenerate_matrices_are_orthonormal():
    grams = np.float32([np.zeros((9, 9)), np.eye(9), np.ones((9, 9)), np.diag(np.arange(9) * 1e20)])
    _, vectors = eigen(grams, exact=False)
    assert np.abs(vectors.mT @ vectors - np.eye(9)).max() < 1e-5


@pytest.mark.parametrize("shape", [(16, 32, 20), (8, 8, 1), (1, 3, 33), (9, 1, 7), (25, 17, 64)])
def test_the_fused_threshold_is_the_general_core_step(rng, shape):
    m1, m2, bands = shape
    cube = rng.standard_normal((40, 30, bands), np.float32)
    groups = Groups.from_positions(
        rng.integers(0, 5, (2, m1)), rng.integers(0, 25, (2, 18, m2)), slice(0, bands)
    )
    batch, tensors = FullRankBatch(cube, groups), stack(cube, groups, bands)
    factors, weights = batch.factors(), tucker.Weights(1.0, 0.5, True, 0.0, 0.0)
    put_back, squares = batch.thresholded(factors, np.ones(18, np.float32))
    new, projected = tucker.update_core(tensors, tucker.Tucker(None, *factors), weights)
    wanted = tensors.put_back(new.planes(), new.x3).reshape(put_back.shape)
    assert np.mean(np.abs(put_back - wanted) > 1e-3) < 0.05  # a core value may lie on the threshold
    value = weights.penalty(new.core) + tucker.misfit(tensors, new, projected) / 2
    assert squares / 2 == pytest.approx(value, rel=1e-4)
    # X₃ diagonalises the bands' products, whose largest eigenvalue is then on the diagonal.
    best = np.square(tucker.hosvd(tensors, shape).core).sum(axis=(1, 3)).max(axis=1)
    np.testing.assert_allclose(np.square(projected).sum(axis=(1, 3)).max(axis=1), best, rtol=0.02)


@pytest.mark.parametrize(("count", "size"), [(1, 1), (19, 7), (8, 33)])
def test_inverses_of_triangles(rng, count, size):
    columns, diagonals = rng.standard_normal((count, 50, size)), rng.random((count, size))
    matrices, lower = columns.mT @ columns, (slice(None), *np.tril_indices(size))
    wanted = np.linalg.inv(matrices + diagonals[:, None] * np.eye(size))
    found = inverses(np.ascontiguousarray(matrices[lower]), diagonals)
    np.testing.assert_allclose(found, wanted[lower], atol=1e-12)


@pytest.mark.parametrize(("size", "width"), [(1, 2), (40, 2), (60, 9), (70, 34)])
def test_a_banded_system(rng, size, width):
    lower, right = rng.random((size, width)), rng.standard_normal(size)
    lower[:, 0] += 2 * width
    lower[np.add.outer(np.arange(size), np.arange(width)) >= size] = 0
    wanted = linalg.solveh_banded(lower.T[:size], right, lower=True)
    np.testing.assert_allclose(solve_banded(lower, right), wanted, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 5), (6, 8), (7, 5)])
def test_products_of_the_pixels_and_of_their_detail(rng, shape):
    holes = rng.random(shape) < 0.1
    block = rng.standard_normal((*shape, 3), np.float32) * ~holes[..., None]
    a, b, c, d = corners(block.astype(float))
    detail = ((a - b - c + d) / 2)[~np.any(corners(holes), axis=0)]
    found = Products.of(block, holes, np.zeros(3))
    assert found.detail_count == len(detail)
    np.testing.assert_allclose(found.detail, detail.T @ detail, atol=1e-12)
    np.testing.assert_allclose(found.pixels, gram(block), atol=1e-12)


@pytest.mark.parametrize("reach", [summed for summed, _, _ in NEIGHBOURHOODS])
def test_boxes_with_large_sums(rng, reach):
    levels = np.pad(rng.integers(-3, 4, (9, 8, 30), np.int8), 3)
    sums = ndimage.correlate(levels, np.ones(2 * np.array(reach) + 1), mode="constant")
    wanted = np.flatnonzero(np.abs(sums) > 7)
    assert wanted.size
    np.testing.assert_array_equal(_beyond(levels, reach, 7), wanted)


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("angle", [-40.0, 3.0, 25.0])
def test_what_slanted_fibres_explain(rng, angle, rotated):
    fibres, images = Fibres((40, 50), angle, 0.3, rotated), rng.standard_normal((23, 31, 2))
    labels = fibres.labels(slice(5, 28), slice(9, 40))
    on_fibres = [images[labels == label] for label in np.unique(labels)]
    wanted = sum(np.sum(some.sum(axis=0) ** 2 / len(some) - 1) for some in on_fibres)
    counted = np.dstack([images, np.ones(labels.shape)]).astype(np.float32)
    found = _explained(counted, np.arange(5.0, 28), np.arange(9.0, 40), np.array([fibres.lines]))
    np.testing.assert_allclose(found, [wanted], atol=1e-3)


def test_the_best_pieces_are_found_and_faint_ones_are_zero(rng):
    truth = np.repeat([0, 5, 0.1, -3], [20, 7, 30, 12])
    found = levels(truth + rng.normal(0, 0.3, len(truth)), np.full(len(truth), 10), 16)
    assert np.flatnonzero(np.diff(found)).tolist() == [19, 26, 56]
    assert not found[:20].any() and not found[27:57].any() and np.abs(found - truth).max() < 0.3


def test_gaps_get_their_conditional_mean_however_many_they_are(rng):
    basis = np.linalg.qr(rng.standard_normal((21, 4))).Q.astype(np.float32)
    subspace = Subspace(basis, np.array([1e7, 300, 5, 0.1]))
    covariance = np.eye(21) + basis.astype(float) * subspace.variances @ basis.T
    spectra = rng.multivariate_normal(np.zeros(21), covariance, 44).astype(np.float32)
    missing = np.repeat([rng.permutation(21) < count for count in range(22)], 2, axis=0)
    filled = np.where(missing, np.nan, spectra)
    fill_from_subspace(filled, missing, subspace)
    for pixel, gap, found in zip(spectra, missing, filled, strict=True):
        known = covariance[np.ix_(~gap, ~gap)]
        pixel[gap] = covariance[np.ix_(gap, ~gap)] @ np.linalg.solve(known, pixel[~gap])
        np.testing.assert_allclose(found, pixel, atol=0.01)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f2", "f4", "i4", "f8", "bool"])
def test_bands_are_picked_from_any_layout(rng, dtype):
    cube, bands = (rng.random((6, 5, 9)) * 3).astype(int).astype(dtype), np.array([0, 3, 4, 8])
    layouts = cube, np.asfortranarray(cube), cube[::-1, 1::2], np.broadcast_to(cube[:1], cube.shape)
    for block in (*layouts, cube.swapaxes(1, 2).copy().swapaxes(1, 2)):
        values = picked(block, bands)
        assert values.flags.c_contiguous and values.dtype == np.result_type(dtype, np.float32)
        np.testing.assert_array_equal(values, block[..., bands])


def test_tails_and_company_are_counted_as_defined(rng):
    cube = rng.integers(0, 5, (12, 9, 14)).clip(0, 2).astype(np.float32)
    cube[3, 4] = np.nan
    spectra = cube.reshape(-1, 14)
    for sign, ends in ((1, (2, 1)), (-1, (0, 1))):
        tail = Tail.of(spectra, sign)
        assert (tail.values[:2].T * sign == ends).all()
        np.testing.assert_array_equal(
            tail.counts[:2], [(spectra == end).sum(axis=0) for end in ends]
        )
    high, none = cube >= 2, Bounds.none(14)
    around = ndimage.correlate(high.astype(int), np.ones((3, 3, 1), int), mode="mirror")
    in_runs = ndimage.binary_opening(high, np.ones((1, 1, 5)))
    bounds = none._replace(ceiling=np.full(14, 2.0), ceiling_count=np.ones(14))
    np.testing.assert_array_equal(bounds.clipped(cube), high & ((around >= 4) | in_runs))


def test_packing_keeps_the_residual_far_below_the_noise(rng):
    basis = np.linalg.qr(rng.standard_normal((30, 3))).Q.astype(np.float32)
    inside = rng.standard_normal((4, 5, 3), np.float32) * 1000
    rest, missing = rng.standard_normal((4, 5, 30), np.float32), rng.random((4, 5, 30)) < 0.1
    rest[0, 0], rest[1, 1, :3], rest[missing] = 0, 200, np.nan
    wanted = np.nan_to_num(rest + basis.sum(axis=1)).reshape(20, 30)
    observed, steps = packed(rest, missing)
    problem = Problem(observed, inside, basis, None, None, None, packing=(inside, steps))
    found = problem.residual(inside.reshape(20, 3) - 1, slice(None))
    np.testing.assert_allclose(found, wanted, atol=0.005)


def test_a_later_process_compiles_nothing():
    script = (
        "import sys, numpy as np\n"
        "from napari_mltl2p import restore\n"
        "from napari_mltl2p.core.numerics import compiled\n"
        "assert 'numba' not in sys.modules\n"
        "compiled.listeners.append(print)\n"
        "restore(np.random.default_rng(0).random((24, 24, 16), np.float32))\n"
    )
    for _ in range(2):
        said = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert said.stdout == b""


@pytest.mark.parametrize("shape", [(2, 2, 1), (3, 4, 5), (9, 7, 37)])
def test_spikes_are_measured_against_mirrored_neighbours(rng, shape):
    block = rng.standard_normal(shape).astype(np.float32)
    padded = np.pad(block, ((1, 1), (1, 1), (0, 0)), "reflect")
    around = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
    excess = (block - np.median(around, axis=0)).reshape(-1, shape[2])
    np.testing.assert_allclose(above_neighbours(block, np.arange(len(excess))), excess, atol=1e-6)
    least = np.linspace(1.5, 6, shape[2], dtype=np.float32)
    far = (np.abs(block - around[0]) > least) & (np.abs(block - around[1]) > least)
    np.testing.assert_array_equal(_jumps(block, least), far.any(axis=2))


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 5), (9, 7, 37)])
def test_neighbours_products_are_those_of_the_clipped_images(rng, shape):
    images, size = rng.standard_normal(shape).astype(np.float32), np.full(shape[2], 0.3, np.float32)
    a = np.clip(images / size, -4, 4)
    pairs = a[1:] * a[:-1], a[:, 1:] * a[:, :-1], a[1:, 1:] * a[:-1, :-1], a[1:, :-1] * a[:-1, 1:]
    wanted = [pair.sum(axis=(0, 1)) for pair in pairs]
    np.testing.assert_allclose(_neighbour_products(size, images), wanted, atol=1e-3)


@pytest.mark.parametrize("shape", [(6, 20), (20, 6)])
def test_principal_directions_are_the_singular_vectors(rng, shape):
    rows = rng.standard_normal(shape)
    _, sizes, wanted = np.linalg.svd(rows)
    values, vectors = principal(rows, sizes[2] * sizes[3])
    np.testing.assert_allclose(values, sizes[:3] ** 2, rtol=1e-5)
    np.testing.assert_allclose(np.abs(wanted[:3] @ vectors), np.eye(3), atol=1e-5)


@pytest.mark.parametrize("last", [1e-3, -1e-3])
def test_unpredicted_variances_are_the_inverse_s_even_if_indefinite(rng, last):
    turn = np.linalg.qr(rng.standard_normal((9, 9))).Q
    covariance = turn * np.r_[np.geomspace(100, 1, 8), last] @ turn.T
    wanted = 1 / np.abs(np.linalg.inv(covariance).diagonal())
    np.testing.assert_allclose(_unpredicted(covariance), wanted, rtol=1e-3)


def test_a_mixture_follows_bayes_rule(rng):
    values, noise = 3 * rng.standard_normal((37, 3)), rng.uniform(0.5, 2, (37, 3))
    dense, slab, share = np.array([[0, 0.5, 1], [200, 300, 400], [0.1, 0.3, 0.5]])
    narrow, wide = (stats.norm.pdf(values, 0, np.sqrt(noise + v)) for v in (dense, slab))
    outlying = share * wide / (share * wide + (1 - share) * narrow)
    kept = outlying * slab / (noise + slab) + (1 - outlying) * dense / (noise + dense)
    found = Mixture(dense, slab, share).posterior(values, noise)
    assert np.allclose(found.outlying, outlying, atol=1e-6)
    assert np.allclose(found.mean, kept * values, atol=1e-5)
    assert np.allclose(found.variance / (found.variance + noise), kept, atol=1e-6)


def test_a_mixture_learns_what_it_was_drawn_from_and_ignores_unknown_values(rng):
    noise = rng.uniform(0.5, 2, (20_001, 2))
    variances = np.where(rng.random(noise.shape) < [0.1, 0.3], 2500, [0, 2])
    values = rng.normal(0, np.sqrt(variances + noise))
    values[::3], noise[::3] = 1e3, np.inf
    mixture = Mixture.guess(values, noise)
    for _ in range(20):
        mixture = mixture.refitted(values, noise)
    assert mixture.dense == pytest.approx([0, 2], rel=0.1)
    assert mixture.slab == pytest.approx([2500, 2500], rel=0.1)
    assert mixture.share == pytest.approx([0.1, 0.3], rel=0.1)


def test_the_filters_from_both_ends_give_the_posterior_without_a_fibres_own_prior(rng):
    steps, doubt, prior = rng.normal(size=(6, 1)), rng.random((6, 1)) + 1, rng.random((7, 1)) + 1
    mean, variance = _from_neighbours(steps, doubt, prior)
    change = np.diff(np.eye(7), axis=0)
    for fibre in range(7):
        others = np.diag((np.arange(7) != fibre) / prior[:, 0])
        covariance = np.linalg.inv(change.T @ (change / doubt) + others)[fibre]
        assert variance[fibre] == pytest.approx(covariance[fibre])
        assert mean[fibre] == pytest.approx(covariance @ change.T @ (steps / doubt))


@pytest.mark.parametrize("strongest", [10, 9e3, 1e5, 1e9])
def test_a_spectrum_resolves_the_noise_under_any_signal(rng, strongest):
    wanted = np.r_[np.geomspace(strongest, 2, 10), np.linspace(1.3, 0.7, 90)]
    turn = np.linalg.qr(rng.standard_normal((100, 100))).Q
    values, vectors = spectrum(turn * wanted @ turn.T)
    np.testing.assert_allclose(values, wanted, rtol=1e-5, atol=0.01)
    assert np.abs(vectors[:, :10].T @ turn[:, 10:]).max() < 2e-3


@pytest.mark.parametrize("reach", [1, 3, 12])
def test_the_running_median_is_scipy_s(reach):
    values = np.random.default_rng(0).normal(0, 3, (19, 30)).round().astype(np.float32).T
    wanted = ndimage.median_filter(values, (2 * reach + 1, 1), mode="mirror")
    np.testing.assert_array_equal(running_median(values, reach), wanted, strict=True)
