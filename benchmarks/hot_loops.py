"""How far the nonlocal term's steps are from the machine's float32 matmul rate, on one core."""

import timeit
from collections.abc import Callable
from math import prod

import numpy as np
from measure import machine_report

from napari_mltl2p import Settings, lab
from napari_mltl2p.core.parallel import Threads, single_threaded_blas
from napari_mltl2p.core.posing import pose
from napari_mltl2p.core.restorer import Restorer
from napari_mltl2p.core.solver import tucker
from napari_mltl2p.core.solver.extraction import stack
from napari_mltl2p.core.solver.low_rank import low_rank_terms
from napari_mltl2p.core.solver.proximal import stiefel_projection


def seconds(call: Callable[[], object]) -> float:
    return float(np.median(timeit.repeat(call, number=1, repeat=50)))


def report(preset: str, peak: float) -> None:
    cube, settings = lab.indian_pines().striped, Settings.preset(preset)
    estimates, run = Restorer(cube).estimate(settings), Threads(count=1)
    settings = estimates.fill(settings)
    problem = pose(estimates, settings, np.s_[0 : len(cube), 0 : cube.shape[1]], run).problem
    term = low_rank_terms(problem, problem.start, settings.phase2, settings, run)["nonlocal"]
    middle = len(term.groups) // 2
    tensors = stack(problem.start, term.groups[middle], term.ranks[2])
    old, _ = tucker.first_update(tensors, term.ranks, term.weights)

    (count, n1, n3, n2), (m1, m2, _) = old.core.shape, term.groups[middle].shape
    rate = 2 * prod((count, n3, m1, n2, n1 + m2)) / seconds(old.planes)
    rng = np.random.default_rng(0)
    matrices = [rng.standard_normal(x.shape, np.float32) for x in old[1:]]
    projections = seconds(lambda: [stiefel_projection(x) for x in matrices])
    whole = seconds(lambda: term.update(middle, problem.start, True, keep_core=True, settled=False))
    print(
        f"{preset}: the mode products run at {rate / 1e9:.0f} GFLOP/s ({rate / peak:.0%} of it); "
        f"the Stiefel projections take {projections / whole:.0%} of a full update"
    )


@machine_report()
def main() -> None:
    square = np.ones((1024, 1024), np.float32)
    with single_threaded_blas():
        peak = 2 * len(square) ** 3 / seconds(lambda: square @ square)
        print(f"A float32 matmul of 1024 × 1024: {peak / 1e9:.0f} GFLOP/s")
        for preset in ("auto", "paper"):
            report(preset, peak)


if __name__ == "__main__":
    main()
