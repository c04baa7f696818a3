"""What each of the auto preset's extensions is worth: the change of MPSNR when it is off."""

import argparse
import warnings
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path

import numpy as np
from compare import truths

from napari_mltl2p import RestorationWarning, Settings, lab, restore

GOOD_SENSOR = lab.Noise(sigma=0.02).changed({"stripes.share": 0.3, "stripes.intensity": 0.04})
NOISES = {
    "Case 2": lab.CASES["case2"],
    "Case 4": lab.CASES["case4"],
    "Impulses": lab.CASES["case2"].changed({"impulses": 0.05}),
    "Gains": GOOD_SENSOR.changed({"stripes.gain": True, "stripes.intensity": 0.1}),
    "Slanted": GOOD_SENSOR.changed({"stripes.angle": 20}),
    "Push-broom": lab.CASES["pushbroom"],
    "Scanner": lab.CASES["scanner"],
}
# Models of faults that none of those has. Each is tried on its own faults.
LOCAL = {
    "broken_lines": ("stuck", "dropout", "slipped", "segments"),
    "seams": ("seams",),
    "dirt": ("dirt",),
    "interference": ("interference",),
    "nonlinearity": ("nonlinear",),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    scenes = [truth for _, truth in truths(parser.parse_args().folder)]

    warnings.simplefilter("ignore", RestorationWarning)  # most of these runs are meant to be poor

    def scores(settings: Settings, noises: Collection[lab.Noise] = NOISES.values()) -> np.ndarray:
        def score(truth: np.ndarray, noise: lab.Noise) -> float:
            noisy = lab.simulate(truth, noise).noisy
            return lab.mpsnr(restore(noisy, settings=settings).clean, truth)

        return np.mean([[score(truth, noise) for noise in noises] for truth in scenes], axis=0)

    def without(extension: str) -> Settings:
        return Settings().changed({f"extensions.{extension}": False})

    def row(name: str, values: np.ndarray, sign: str = "") -> None:
        print(f"| {name} |", " | ".join(f"{value:{sign}.2f}" for value in values), "|", flush=True)

    print("| |", " | ".join(NOISES), "|\n" + "|---" * (len(NOISES) + 1) + "|")
    row("`paper`", scores(Settings.preset("paper")))
    row("`auto`", auto := scores(Settings()))
    for name in (field.name for field in fields(Settings().extensions)):
        if name not in (*LOCAL, "photon_counts"):
            row(f"without `{name}`", scores(without(name)) - auto, "+")

    print("\n| Extension | With | Without |\n|---|---|---|")
    for name, faults in LOCAL.items():
        noises = [lab.Noise.random(seed, [faults[seed % len(faults)]]) for seed in range(4)]
        row(f"`{name}`", np.mean([scores(s, noises) for s in (Settings(), without(name))], axis=1))


if __name__ == "__main__":
    main()
