"""Both presets and their peers, side by side on the paper's four cases."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import hardware

from napari_mltl2p import lab, read_cube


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


def run(python: str, method: str, folder: str, repeats: int, threads: str = "") -> dict[str, dict]:
    command = [python, str(Path(__file__).with_name("methods.py")), method, folder, str(repeats)]
    environment = os.environ | {"MLTL2P_THREADS": threads}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    rows = [json.loads(line) for line in output.stdout.splitlines() if line.startswith("{")]
    return {row["case"]: row for row in rows}


def compare(truth: np.ndarray, peers: str | None, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "truth.npy"), truth)
        for case in lab.CASES:
            np.save(Path(folder, f"noisy-{case}.npy"), lab.simulate(truth, case).noisy)
        results = {}
        for preset in ("auto", "paper"):
            results[preset] = run(sys.executable, preset, folder, repeats)
            results[f"{preset}, 1 thread"] = run(sys.executable, preset, folder, repeats, "1")
        if peers:
            results["HyMiNoR"] = run(peers, "hyminor", folder, repeats)
            results["subspace + BM3D"] = run(peers, "bm3d", folder, repeats)

    print("| Method |", " | ".join(lab.CASES), "| Peak |")
    print("|---" * (len(lab.CASES) + 2) + "|")
    for name, rows in results.items():
        cells = (f"{row['mpsnr']:.2f} dB, {row['seconds']:.2f} s" for row in rows.values())
        peak = max(row["peak"] for row in rows.values())
        print(f"| {name} |", " | ".join(cells), f"| {peak / 1e6:.0f} MB |")
    for fast in ("auto", "paper"):
        for slow in (f"{fast}, 1 thread", "HyMiNoR", "subspace + BM3D"):
            if slow in results:
                ratio = results[slow]["case2"]["seconds"] / results[fast]["case2"]["seconds"]
                print(f"Case 2: {fast} is {ratio:.2f} times as fast as {slow}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="clean cubes, in place of the sample")
    parser.add_argument("--peers", metavar="PYTHON", help="the interpreter that has the peers")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median time of")
    arguments = parser.parse_args()
    print(hardware())
    for name, truth in truths(arguments.folder):
        print(f"\n{name}, {' × '.join(map(str, truth.shape))}")
        compare(truth, arguments.peers, arguments.repeats)


if __name__ == "__main__":
    main()
