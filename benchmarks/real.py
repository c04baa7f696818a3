"""`auto` on real cubes, side by side with an earlier commit of this repository."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from measure import machine_report

from napari_mltl2p import read_cube, restore

ROOT = Path(__file__).parents[1]


def cubes(paths: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """With NaN for no-data, so that both sides are told the same."""
    for path in (file for p in paths for file in (sorted(p.iterdir()) if p.is_dir() else [p])):
        try:
            cube = read_cube(path)
        except (ValueError, OSError) as error:
            print(f"Skipped: {error}", file=sys.stderr)
            continue
        data = np.asarray(cube.data)
        if cube.nodata is not None:
            data = np.where(data == cube.nodata, np.float32("nan"), data)
        if min(data.shape[:2]) >= 8:
            yield path.stem, data


def serve() -> None:
    """Restore each file that is named on the input, and print the wall and the CPU time."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        cube = np.load(line.strip())
        wall, cpu = time.perf_counter(), time.process_time()
        restore(cube)
        print(time.perf_counter() - wall, time.process_time() - cpu, flush=True)


def server(source: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-c", "import real; real.serve()"],
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def timed(process: subprocess.Popen[str], path: Path) -> list[float]:
    print(path, file=process.stdin, flush=True)
    return [float(seconds) for seconds in process.stdout.readline().split()]


def row(name: str, size: str, times: np.ndarray) -> str:
    (then, then_cpu), (now, now_cpu) = times
    figures = f"{then:.2f} s | {now:.2f} s | {then / now:.2f} | {then_cpu / now_cpu:.2f}"
    return f"| {name} | {size} | {figures} |"


@machine_report()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="cubes, or folders of them")
    parser.add_argument("--against", default="e0759b6", metavar="COMMIT")
    parser.add_argument("--rounds", type=int, default=5, help="the median one counts")
    arguments = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", arguments.against, "src"], cwd=ROOT)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive))).extractall(
            folder, filter="data"
        )
        sides = [stack.enter_context(server(root / "src")) for root in (folder, ROOT)]
        print(
            f"| Cube | Size | {arguments.against} | Now | Speed-up | In CPU time |\n{'|---' * 6}|"
        )
        total, path = np.zeros((2, 2)), folder / "cube.npy"
        for name, data in cubes(arguments.paths):
            np.save(path, data)
            # They take turns, as a machine's speed drifts. The first round warms both up.
            rounds = [[timed(side, path) for side in sides] for _ in range(arguments.rounds + 1)]
            total += (times := np.median(rounds[1:], axis=0))
            print(row(name, " × ".join(map(str, data.shape)), times), flush=True)
        print(row("All", "", total))


if __name__ == "__main__":
    main()
