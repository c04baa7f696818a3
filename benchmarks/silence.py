"""How often a fault spoils a result in silence, and how often a sound crop is doubted."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from compare import truths

from napari_mltl2p import RestorationWarning, lab, restore

FAILED = 6.0  # dB lost against the same crop without the fault


def with_faults(crop: np.ndarray, sigma: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each by itself, at a random place and of a random size."""
    rows, columns, bands = np.indices(crop.shape, sparse=True)
    row, column = (rng.integers(12, size - 12) for size in crop.shape[:2])
    some = bands >= rng.choice([0, crop.shape[2] // 2])
    lines = np.isin(columns, rng.choice(np.arange(3, crop.shape[1] - 3), 3))
    size = rng.uniform(4, 10) * sigma * rng.choice([-1, 1])
    phase = columns * rng.uniform(0.8, 2.8) + rng.uniform(0, 7, rows.shape)
    shade = rng.uniform(0.15, 0.3) * np.exp(-(((columns - column) / rng.uniform(1, 2.5)) ** 2))
    return {
        "Parts of lines": crop + size * lines * (abs(rows - row) < 20) * some,
        "Lost lines": np.where(lines & (abs(rows - row) < 20), 0, crop),
        "Misplaced lines": np.where(lines, np.roll(crop, rng.integers(3, 9), 0), crop),
        "A seam": crop + size / 3 * (columns > column) * some,
        "A shadow": (crop + 0.2) * (1 - shade) - 0.2,
        "A tone": crop + size / 3 * np.sin(phase) * some,
        "A blot": crop + 4 * size * (np.hypot(rows - row, columns - column) < 6) * some,
        "Shifted bands": np.where(bands > crop.shape[2] // 2, np.roll(crop, 2, 1), crop),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--crops", type=int, default=40)
    arguments = parser.parse_args()
    scenes, rng = [truth for _, truth in truths(arguments.folder)], np.random.default_rng(0)
    warnings.simplefilter("ignore", RestorationWarning)
    outcomes: dict[str, list[tuple[bool, bool]]] = {}
    for choice in rng.integers(len(scenes), size=arguments.crops):
        scene = scenes[choice].swapaxes(0, rng.integers(2))
        top, left = (rng.integers(size - 63) for size in scene.shape[:2])
        crop, sigma = scene[top : top + 64, left : left + 64], rng.uniform(0.01, 0.04)
        noise, scores = rng.normal(0, sigma, crop.shape), {}
        for name, cube in {"None": crop, **with_faults(crop, sigma, rng)}.items():
            result = restore((cube + noise).astype(np.float32))
            scores[name] = lab.mpsnr(result.clean, crop)
            failed = scores["None"] - scores[name] > FAILED
            outcomes.setdefault(name, []).append((failed, bool(result.doubts)))
    print("| Fault | Over 6 dB lost | and with no doubt | Doubted |\n" + "|---" * 4 + "|")
    for name, pairs in outcomes.items():
        failed, doubted = np.array(pairs).T
        shares = failed.mean(), np.mean(failed & ~doubted), doubted.mean()
        print(f"| {name} | " + " | ".join(f"{share:.0%}" for share in shares) + " |")


if __name__ == "__main__":
    main()
