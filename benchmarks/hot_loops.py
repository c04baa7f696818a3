"""The compiled loops of the nonlocal term against NumPy and LAPACK, on one core."""

import timeit
from collections.abc import Callable
from math import prod

import numpy as np
from measure import machine_report

from napari_mltl2p import Settings
from napari_mltl2p.core.numerics.kernels.eigen import eigen
from napari_mltl2p.core.numerics.parallel import Threads, single_threaded_blas
from napari_mltl2p.core.solver import tucker
from napari_mltl2p.core.solver.extraction import stack
from napari_mltl2p.core.solver.full_rank import FullRankBatch
from napari_mltl2p.core.solver.matching import matched_groups


def seconds(call: Callable[[], object]) -> float:
    return float(np.median(timeit.repeat(call, number=1, repeat=50)))


def threshold(rank: int, peak: float) -> None:
    """One batch of `auto`, on so many eigenimages."""
    images = np.random.default_rng(0).standard_normal((96, 96, rank), np.float32)
    scale = Settings().phase2.nonlocal_scale
    groups = matched_groups(images, np.zeros(images.shape[:2], bool), scale, Threads(count=1))[4]
    factors, count = FullRankBatch(images, groups).factors(), len(groups.second)
    weights, levels = tucker.Weights(1, 2, True, 0, 0), np.full(count, 2, np.float32)

    def general() -> None:
        tensors = stack(images, groups, rank)
        new, _ = tucker.update_core(tensors, tucker.Tucker(levels, *factors), weights)
        tensors.put_back(new.planes(), new.x3)

    fused = seconds(lambda: FullRankBatch(images, groups).thresholded(factors, levels))
    rate = 4 * count * prod(groups.shape) * sum(groups.shape) / fused
    print(
        f"The core step at rank {rank}: {seconds(general) / fused:.1f} times as fast as in NumPy, "
        f"at {rate / peak:.2f} of the matmul's rate"
    )


def eigenproblems(preset: str, size: int, dtype: type, exact: bool) -> None:
    columns = np.random.default_rng(0).standard_normal((64, 128, size)).astype(dtype)
    grams = columns.mT @ columns
    ratio = seconds(lambda: np.linalg.eigh(grams)) / seconds(lambda: eigen(grams, exact))
    print(f"Eigenproblems of {size} rows, as in {preset}: {ratio:.1f} times as fast as LAPACK")


@machine_report()
def main() -> None:
    square = np.ones((1024, 1024), np.float32)
    with single_threaded_blas():
        peak = 2 * len(square) ** 3 / seconds(lambda: square @ square)
        print(f"A float32 matmul of 1024 × 1024: {peak / 1e9:.0f} GFLOP/s")
        for rank in (20, 50):
            threshold(rank, peak)
        eigenproblems("auto", 32, np.float32, exact=False)
        eigenproblems("paper", 43, np.float64, exact=True)


if __name__ == "__main__":
    main()
