"""Runs one method on the cubes in a folder, in a process and an environment of its own.

python methods.py METHOD FOLDER prints one line of JSON for each noisy-*.npy.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import measure

Method = Callable[[np.ndarray], np.ndarray]
SECONDS = 2  # a faster method is repeated, since short timings scatter more


def ours(preset: str) -> Method:
    from napari_mltl2p import restore

    return lambda cube: restore(cube, preset).clean


def hyminor() -> Method:
    import hyde
    import torch

    return lambda cube: hyde.HyMiNoR()(torch.from_numpy(cube.copy())).numpy()


def subspace_bm3d() -> Method:
    """Whiten by regression on the other bands, keep 8 eigenimages, and run BM3D on each."""
    import bm3d

    def run(cube: np.ndarray) -> np.ndarray:
        mean = cube.mean(axis=(0, 1))
        spectra = (cube - mean).reshape(-1, cube.shape[2]).astype(np.float64)
        covariance = spectra.T @ spectra / len(spectra)
        sigma = np.linalg.inv(covariance).diagonal() ** -0.5
        basis = np.linalg.eigh(covariance / np.outer(sigma, sigma))[1][:, -8:]
        images = (spectra / sigma @ basis).T.reshape(-1, *cube.shape[:2])
        spans = np.ptp(images, axis=(1, 2))
        denoised = [
            bm3d.bm3d(x / span, 1 / span) * span for x, span in zip(images, spans, strict=True)
        ]
        return np.stack(denoised, axis=2) @ basis.T * sigma + mean

    return run


def main(name: str, folder: str) -> None:
    peers = {"hyminor": hyminor, "bm3d": subspace_bm3d}
    method = peers[name]() if name in peers else ours(name)
    paths = sorted(Path(folder).glob("noisy-*.npy"))
    method(np.load(paths[0])[:64, :64])  # first-call costs are no method's own
    for path in paths:
        cube = np.load(path)
        seconds, peak = [], 0
        while sum(seconds) < SECONDS:
            run = measure(lambda cube=cube: method(cube))
            seconds.append(run.seconds)
            peak = max(peak, run.peak)
        errors = np.square(run.value - np.load(Path(folder, "truth.npy"))).mean(axis=(0, 1))
        row = {
            "case": path.stem.removeprefix("noisy-"),
            "seconds": seconds,
            "peak": peak,
            "mpsnr": float(np.mean(-10 * np.log10(errors))),
        }
        print(json.dumps(row))


if __name__ == "__main__":
    main(*sys.argv[1:])
