"""What each fault of a random instrument costs, and whether the run says so."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from compare import truths

from napari_mltl2p import RestorationWarning, lab, restore

MENDED = 6.0  # dB, at most, lost against the same crop without the fault
SIDE = 64


def crop_of(scenes: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    scene = scenes[rng.integers(len(scenes))].swapaxes(0, rng.integers(2))
    top, left = (rng.integers(max(size - SIDE, 0) + 1) for size in scene.shape[:2])
    return scene[top : top + SIDE, left : left + SIDE]


def outcome(crop: np.ndarray, fault: str | None, seed: int) -> tuple[float, bool]:
    """The cost in dB, and whether there was a doubt. With no fault, it is against the input."""
    sound = lab.simulate(crop, lab.Noise.random(seed, []), rng=seed).noisy
    if fault:
        added = lab.simulate(crop, lab.Noise.random(seed, [fault]), rng=seed)
        # Nothing can bring back what was destroyed, so the reference does without it too.
        result, reference = restore(added.noisy), restore(sound, bad=added.destroyed).clean
    else:
        result, reference = restore(sound), sound
    return lab.mpsnr(reference, crop) - lab.mpsnr(result.clean, crop), bool(result.doubts)


def print_row(name: str, outcomes: list[tuple[float, bool]]) -> None:
    costs, doubted = map(np.array, zip(*outcomes, strict=True))
    mended = costs <= MENDED
    shares = mended.mean(), np.mean(~mended & ~doubted), np.mean(mended & doubted)
    cells = [name, f"{np.median(costs):.1f} dB", *(f"{share:.0%}" for share in shares)]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--crops", type=int, default=20, help="for each fault")
    parser.add_argument("--faults", nargs="+", choices=lab.FAULTS, default=lab.FAULTS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.crops < 1:
        parser.error("--crops must be at least 1")
    scenes = [truth for _, truth in truths(arguments.folder)]
    warnings.simplefilter("ignore", RestorationWarning)

    def outcomes(fault: str | None) -> list[tuple[float, bool]]:
        # Seeded by name, so that a fault's figures do not depend on which others are run.
        rng = np.random.default_rng([arguments.seed, *(fault or "").encode()])
        return [
            outcome(crop_of(scenes, rng), fault, int(rng.integers(2**31)))
            for _ in range(arguments.crops)
        ]

    print("| Fault | Median cost | Mended | Silent failures | Mended but doubted |")
    print("|---" * 5 + "|")
    every = []
    for fault in arguments.faults:
        print_row(fault, found := outcomes(fault))
        every += found
    print_row("All", every)
    costs, doubted = map(np.array, zip(*outcomes(None), strict=True))
    harmed = ~(costs <= 0)
    print(
        f"\nSound crops: {np.mean(doubted & ~harmed):.0%} false alarms, "
        f"{harmed.mean():.0%} harmed (worse than their input)."
    )


if __name__ == "__main__":
    main()
