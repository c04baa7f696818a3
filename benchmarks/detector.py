"""What a detector profile from three other captures gains on a capture of 16 rows, in MPSNR."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from compare import truths

from napari_mltl2p import RestorationWarning, calibrate, lab, restore
from napari_mltl2p.lab.detector import DARKEST

ROWS, SIGMA = 16, 0.015
Rng, Shape = np.random.Generator, tuple[int, ...]


class Camera(NamedTuple):
    gain: np.ndarray | float = 1.0
    offset: np.ndarray | float = 0.0
    dead: np.ndarray | bool = False
    drift: np.ndarray | float = 0.0  # of the offsets, since the other captures
    bend: np.ndarray | float = 0.0

    def bent(self, truth: np.ndarray) -> np.ndarray:
        return self.bend * (truth - 0.5) ** 2

    def capture(self, truth: np.ndarray, rng: Rng, is_later: bool = False) -> np.ndarray:
        values = (truth + DARKEST) * self.gain - DARKEST + self.offset + self.drift * is_later
        values = values + self.bent(truth)
        return np.where(self.dead, 0, values + rng.normal(0, SIGMA, truth.shape)).astype("f4")


def dense(rng: Rng, shape: Shape) -> Camera:
    return Camera(rng.normal(1, 0.05, shape), rng.normal(0, 0.03, shape))


def sparse(rng: Rng, shape: Shape) -> np.ndarray:
    return (rng.random(shape) < 0.1) * rng.uniform(-0.1, 0.1, shape)


def shadows(rng: Rng, shape: Shape) -> Camera:
    places, widths, depths = rng.uniform((0, 0.6, 0.1), (shape[0], 2, 0.3), (3, 3)).T
    dips = depths * np.exp(-0.5 * ((np.arange(shape[0])[:, None] - places) / widths) ** 2)
    return Camera(np.prod(1 - dips, axis=1, keepdims=True))


def amplifiers(rng: Rng, shape: Shape) -> np.ndarray:
    levels = rng.standard_normal(4)
    return (levels - levels.mean())[np.arange(shape[0])[:, None] * 4 // shape[0]]


CAMERAS: dict[str, Callable[[Rng, Shape], Camera]] = {
    "Every element": dense,
    "and 2 % dead": lambda rng, shape: dense(rng, shape)._replace(dead=rng.random(shape) < 0.02),
    "and 10 % drifted": lambda rng, shape: dense(rng, shape)._replace(drift=sparse(rng, shape)),
    "Dust on the slit": lambda rng, shape: Camera(1 - 2.5 * abs(sparse(rng, (shape[0], 1)))),
    "Offsets on 10 %": lambda rng, shape: Camera(offset=sparse(rng, shape)),
    "Three soft shadows": shadows,
    "Amplifiers' offsets": lambda rng, shape: Camera(offset=0.025 * amplifiers(rng, shape)),
    "Amplifiers' gains": lambda rng, shape: Camera(1 + 0.05 * amplifiers(rng, shape)),
    "Bent responses": lambda rng, shape: Camera(bend=rng.normal(0, 0.3, shape)),
    "No pattern": lambda *_: Camera(),
}


def other_captures(truth: np.ndarray, others: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """Further rows of the same scene; and the other scenes, short and whole."""
    yield [truth[at : at + ROWS] for at in np.linspace(0, len(truth) - ROWS, 4).astype(int)[1:]]
    picked = (np.linspace(0, o.shape[2] - 1, truth.shape[2]).round().astype(int) for o in others)
    if others := [other[..., bands] for other, bands in zip(others, picked, strict=True)][:3]:
        yield [other[:ROWS] for other in others]
        yield others


def scores(
    make: Callable[[Rng, Shape], Camera], scenes: list[np.ndarray], seed: int
) -> Iterator[list[float]]:
    """For each scene: alone, with each set of other captures, and with the true pattern."""
    for scene in scenes:
        rng, truth = np.random.default_rng(seed), scene[:ROWS]
        camera = make(rng, scene.shape[1:])
        data = camera.capture(truth, rng, is_later=True)
        sets = other_captures(scene, [other for other in scenes if other is not scene])
        profiles = [calibrate([camera.capture(one, rng) for one in ones]) for ones in sets]
        even = (data - camera.bent(truth) + DARKEST - camera.offset) / camera.gain - DARKEST
        ideal = np.where(camera.dead, 0, even)
        results = [restore(data, detector=one) for one in (None, *profiles)] + [restore(ideal)]
        yield [lab.mpsnr(result.clean, truth) for result in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    scenes = [truth for _, truth in truths(arguments.folder)]
    scenes = [scene[:, : min(one.shape[1] for one in scenes)] for scene in scenes]
    warnings.simplefilter("ignore", RestorationWarning)
    others = ["Other scenes", "Other scenes, whole"] * (len(scenes) > 1)
    print("| |", " | ".join(["Alone", "Same scene", *others, "True pattern"]), "|")
    print("|---" * (len(others) + 4) + "|")
    for name, make in CAMERAS.items():
        rows = [row for seed in range(arguments.seeds) for row in scores(make, scenes, seed)]
        print(f"| {name} |", " | ".join(f"{v:.1f}" for v in np.mean(rows, axis=0)), "|", flush=True)


if __name__ == "__main__":
    main()
