"""Both presets and their peers, side by side on the paper's cases and a real detector's faults."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import machine_report, measure

from napari_mltl2p import lab, read_cube
from napari_mltl2p.core.numerics.parallel import Threads, single_threaded_blas

CASES = ["case2", "pushbroom"]


def truths(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """The sample, or a corner of at most 128³ of each cube in a folder, with bands from 0 to 1."""
    if folder is None:
        yield "Indian Pines", lab.indian_pines().clean
        return
    for path in sorted(folder.iterdir()):
        try:
            cube = np.array(read_cube(path, lazy=True).data[:128, :128, :128], np.float32)
        except (ValueError, OSError) as error:
            print(f"Skipped: {error}", file=sys.stderr)
            continue
        cube = cube[..., np.ptp(cube, axis=(0, 1)) > 0]
        yield path.name, (cube - cube.min(axis=(0, 1))) / np.ptp(cube, axis=(0, 1))


def run(python: str, method: str, threads: str, folder: str) -> list[dict]:
    command = [python, str(Path(__file__).with_name("methods.py")), method, folder]
    environment = os.environ | {"MLTL2P_THREADS": threads}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return [json.loads(line) for line in output.stdout.splitlines() if line.startswith("{")]


def second_core() -> float:
    """What a second thread gains on work that shares nothing. A virtual core may give little."""
    square = np.ones((1024, 1024), np.float32)

    def seconds(threads: int) -> float:
        return measure(lambda: list(Threads(count=threads)(square.dot, [square] * 8))).seconds

    with single_threaded_blas():
        return seconds(1) / seconds(2)


def compare(truth: np.ndarray, peers: str | None, rounds: int, cases: list[str]) -> None:
    methods = {}
    for preset in ("auto", "paper"):
        methods[preset] = (sys.executable, preset, "")
        methods[f"{preset}, 1 thread"] = (sys.executable, preset, "1")
    if peers:
        methods |= {"HyMiNoR": (peers, "hyminor", ""), "subspace + BM3D": (peers, "bm3d", "")}
    seconds, mpsnr, peak, gains = defaultdict(list), {}, defaultdict(int), []
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "truth.npy"), truth)
        for case in cases:
            np.save(Path(folder, f"noisy-{case}.npy"), lab.simulate(truth, case).noisy)
        # The methods take turns, so that a machine whose speed drifts favours none.
        for name in [*methods] * rounds:
            gains.append(second_core())
            for row in run(*methods[name], folder):
                seconds[name, row["case"]] += row["seconds"]
                mpsnr[name, row["case"]] = row["mpsnr"]
                peak[name] = max(peak[name], row["peak"])

    median = {key: np.median(times) for key, times in seconds.items()}
    print("| Method |", " | ".join(cases), "| Peak |")
    print("|---" * (len(cases) + 2) + "|")
    for name in methods:
        cells = (f"{mpsnr[name, case]:.2f} dB, {median[name, case]:.2f} s" for case in cases)
        print(f"| {name} |", " | ".join(cells), f"| {peak[name] / 1e6:.0f} MB |")
    for fast in ("auto", "paper"):
        for slow in (f"{fast}, 1 thread", "HyMiNoR", "subspace + BM3D"):
            if slow in methods and "case2" in cases:
                ratio = median[slow, "case2"] / median[fast, "case2"]
                print(f"Case 2: {fast} is {ratio:.2f} times as fast as {slow}")
    low, usual, high = np.quantile(gains, (0.1, 0.5, 0.9))
    print(f"Plain matmuls gain {usual:.2f} times from a second thread ({low:.2f} to {high:.2f})")


@machine_report()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--peers", metavar="PYTHON", help="the interpreter that has the peers")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each method gets")
    parser.add_argument("--cases", nargs="+", choices=lab.CASES, default=CASES)
    arguments = parser.parse_args()
    for name, truth in truths(arguments.folder):
        print(f"\n{name}, {' × '.join(map(str, truth.shape))}")
        compare(truth, arguments.peers, arguments.rounds, arguments.cases)


if __name__ == "__main__":
    main()
