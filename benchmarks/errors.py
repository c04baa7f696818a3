"""How honest the error bars and the estimated error are, and what the error bars cost."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from compare import truths

from napari_mltl2p import Flag, RestorationWarning, Settings, lab, restore

CASES = {
    "σ = 0.03, stripes": lab.CASES["case2"].changed({"sigma": 0.03}),
    **{name: lab.CASES[name] for name in ("case2", "case3", "case4", "pushbroom", "scanner")},
}
COLUMNS = "Noise", "Covered, %", "Filled, %", "Sharpness", "Estimated/true", "Lost, dB", "Time"
PREDICTED = int(Flag.FILLED | Flag.SPIKE_REPLACED)


def figures(truth: np.ndarray, data: np.ndarray, settings: Settings) -> list[float]:
    start = time.process_time()
    restore(data, settings=settings)
    middle = time.process_time()
    result = restore(data, settings=settings, outputs=("uncertainty", "flags"))
    cost = (time.process_time() - middle) / (middle - start)
    error, stated, filled = result.clean - truth, result.uncertainty, result.flags & PREDICTED != 0
    inside, (low, high) = np.abs(error) <= 1.96 * stated, np.quantile(stated, [0.1, 0.9])
    trials = list(lab.sweep(data, lab.strength_study(settings), truth=truth))
    usual = next(trial for trial in trials if trial.settings.strength == 1)
    return [
        100 * inside.mean(),
        100 * inside[filled].mean() if filled.sum() > 100 else np.nan,
        error[stated >= high].std() / error[stated <= low].std(),
        usual.figures["Estimated error"] / (error / result.noise)[~filled].std(),
        lab.best(trials, "MPSNR").figures["MPSNR"] - lab.best(trials).figures["MPSNR"],
        cost,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--preset", default="auto")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RestorationWarning)
    settings, scenes = Settings.preset(arguments.preset), [t for _, t in truths(arguments.folder)]
    restore(lab.simulate(scenes[0][:32, :32]).noisy)  # loads the compiled loops
    forms = "{:.0f}", "{:.0f}", "{:.1f}", "{:.2f}", "{:.2f}", "{:.1f}"
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for name in arguments.cases:
        found = [figures(t, lab.simulate(t, CASES[name]).noisy, settings) for t in scenes]
        ends = zip(forms, np.fmin.reduce(found), np.fmax.reduce(found), strict=True)
        cells = (" to ".join(dict.fromkeys(map(form.format, both))) for form, *both in ends)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
