"""What users do next, on the input and on L: a matched filter, anomaly detection, a classifier."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from compare import truths
from scipy import spatial, stats
from tensorly.datasets import load_indian_pines

from napari_mltl2p import RestorationWarning, lab, restore

SIGMA = 0.03
NOISES = {
    "no stripes": lab.Noise(sigma=SIGMA),
    "stripes": lab.CASES["case2"].changed({"sigma": SIGMA}),
}
KEPT = 0, 0.1, 0.3, 1
TRAINING = 0.1  # of the labelled pixels


def versions(data: np.ndarray) -> list[np.ndarray]:
    """The spectra of the input, and of L under each `keep_noise`."""
    result = restore(data, outputs="residual")
    cubes = [data, *(result.clean + np.float32(share) * result.residual for share in KEPT)]
    return [cube.reshape(-1, data.shape[2]).astype(float) for cube in cubes]


def whitened(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectra less their mean, and those times the covariance's inverse, as users take it."""
    centred = spectra - spectra.mean(axis=0)
    return centred, np.linalg.solve(np.cov(centred.T), centred.T).T


def area(scores: np.ndarray, targets: np.ndarray) -> float:
    """Under the ROC curve."""
    wins = stats.mannwhitneyu(scores[targets], scores[~targets]).statistic
    return wins / targets.sum() / (~targets).sum()


def plume(truth: np.ndarray, noise: lab.Noise, rng: np.random.Generator) -> list[float]:
    """Three absorption lines of at most 1.5 σ, under a plume of 6 × 24 pixels."""
    rows, columns = np.indices(truth.shape[:2]) - rng.integers(20, 60, (2, 1, 1))
    density = 0.5 ** (((rows + columns) / 17) ** 2 + ((rows - columns) / 4.2) ** 2)
    bands = np.arange(truth.shape[2])
    gas = -sum(0.5 ** ((bands - int(len(bands) * at)) ** 2) for at in (0.6, 0.7, 0.8))
    data = lab.simulate(truth, noise, rng=rng).noisy + 1.5 * SIGMA * density[..., None] * gas
    judged = ((density > 0.5) | (density < 0.02)).ravel()
    scores = (whitened(spectra)[1] @ gas for spectra in versions(data.astype(np.float32)))
    return [area(score[judged], density.ravel()[judged] > 0.5) for score in scores]


def anomalies(truth: np.ndarray, noise: lab.Noise, rng: np.random.Generator) -> list[float]:
    """RX, on 40 single pixels that each differ by a smooth spectrum of 0.7 σ."""
    pixels, bands = truth.shape[0] * truth.shape[1], truth.shape[2]
    targets = rng.permutation(pixels) < 40
    turns, phases = rng.uniform(2, 8, (40, 1)), rng.uniform(0, 1, (40, 1))
    data = lab.simulate(truth, noise, rng=rng).noisy
    data[targets.reshape(truth.shape[:2])] += SIGMA * np.sin(
        2 * np.pi * (turns * np.arange(bands) / bands + phases)
    )
    return [area(np.vecdot(*whitened(spectra)), targets) for spectra in versions(data)]


def classes(noise: lab.Noise, rng: np.random.Generator) -> list[float]:
    """The share of Indian Pines' surveyed fields that the nearest training spectrum gets right."""
    truth = lab.indian_pines().clean
    labels = np.ravel(load_indian_pines().ticks[0][: truth.shape[0], : truth.shape[1]])
    drawn = rng.random(labels.size) < TRAINING
    taught, tried = (labels > 0) & drawn, (labels > 0) & ~drawn
    nearest = (
        spatial.distance.cdist(spectra[tried], spectra[taught]).argmin(axis=1)
        for spectra in versions(lab.simulate(truth, noise, rng=rng).noisy)
    )
    return [np.mean(labels[taught][found] == labels[tried]) for found in nearest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RestorationWarning)
    scenes, seeds = [truth for _, truth in truths(arguments.folder)], range(arguments.seeds)
    print("| Task | Input | " + " | ".join(map(str, KEPT)) + " |\n" + "|---" * 6 + "|")
    for name, noise in NOISES.items():
        rng = np.random.default_rng(0)
        tasks = {
            "Matched filter": [plume(truth, noise, rng) for truth in scenes for _ in seeds],
            "RX": [anomalies(truth, noise, rng) for truth in scenes for _ in seeds],
            "Classifier": [classes(noise, rng) for _ in seeds],
        }
        for task, found in tasks.items():
            cells = " | ".join(f"{value:.2f}" for value in np.median(found, axis=0))
            print(f"| {task}, {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
