"""What each of the auto preset's extensions is worth: the change of MPSNR when it is off."""

import argparse
import warnings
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    scenes = [truth for _, truth in truths(parser.parse_args().folder)]

    warnings.simplefilter("ignore", RestorationWarning)  # most of these runs are meant to be poor

    def scores(settings: Settings) -> np.ndarray:
        def score(truth: np.ndarray, noise: lab.Noise) -> float:
            noisy = lab.simulate(truth, noise).noisy
            return lab.mpsnr(restore(noisy, settings=settings).clean, truth)

        return np.mean([[score(t, noise) for noise in NOISES.values()] for t in scenes], axis=0)

    def row(name: str, values: np.ndarray, sign: str = "") -> None:
        print(f"| {name} |", " | ".join(f"{value:{sign}.2f}" for value in values), "|", flush=True)

    print("| |", " | ".join(NOISES), "|\n" + "|---" * (len(NOISES) + 1) + "|")
    row("`paper`", scores(Settings.preset("paper")))
    row("`auto`", auto := scores(Settings()))
    for extension in fields(Settings().extensions):
        without = Settings().changed({f"extensions.{extension.name}": False})
        row(f"without `{extension.name}`", scores(without) - auto, "+")


if __name__ == "__main__":
    main()
