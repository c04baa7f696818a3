"""Large scenes: growth of time and memory with the pixels, and a file larger than its budget."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from measure import machine_report, measure
from tensorly.datasets import load_indian_pines

from napari_mltl2p import read_cube, restore

BANDS = 200


class Scene:
    """Indian Pines mirrored to any size, with the paper's case 2 made up row by row."""

    def __init__(self, side: int) -> None:
        cube = np.asarray(load_indian_pines().tensor, np.float32)
        self.side = side
        self._tile = (cube - cube.min(axis=(0, 1))) / np.ptp(cube, axis=(0, 1))
        self._index = np.pad(np.arange(len(cube)), (0, side), "symmetric")[:side]
        rng = np.random.default_rng(0)
        self._stripes = rng.choice(np.float32([0, -0.2, 0.2]), (side, BANDS), p=[0.9, 0.05, 0.05])

    def truth(self, row: int) -> np.ndarray:
        return self._tile[self._index[row], self._index]

    def noisy(self, row: int) -> np.ndarray:
        noise = np.random.default_rng(row + 1).standard_normal((self.side, BANDS), np.float32)
        return self.truth(row) + 0.1 * noise + self._stripes

    def whole(self) -> np.ndarray:
        cube = np.empty((self.side, self.side, BANDS), np.float32)
        for row in range(self.side):
            cube[row] = self.noisy(row)
        return cube

    def write(self, header: Path) -> None:
        header.write_text(
            f"ENVI\nsamples = {self.side}\nlines = {self.side}\nbands = {BANDS}\n"
            "data type = 4\ninterleave = bil\nbyte order = 0\n"
        )
        with header.with_suffix(".img").open("wb") as file:
            for row in range(self.side):
                file.write(self.noisy(row).T.astype("<f4").tobytes())

    def mpsnr(self, clean: np.ndarray) -> float:
        """On every seventh row."""
        rows = range(0, self.side, 7)
        errors = [np.square(clean[row] - self.truth(row)).mean(axis=0) for row in rows]
        return float(np.mean(-10 * np.log10(np.mean(errors, axis=0))))


def in_memory(side: int) -> float:
    scene = Scene(side)
    cube = scene.whole()
    restore(cube[:64, :64])
    run = measure(lambda: restore(cube))
    print(
        f"{side} × {side} × {BANDS} in memory: {run.seconds:.1f} s, peak {run.peak / 1e9:.2f} GB "
        f"({run.peak / cube.nbytes:.2f} cubes), {scene.mpsnr(run.value.clean):.2f} dB"
    )
    return run.seconds


def file_to_file(side: int, memory: str) -> None:
    scene = Scene(side)
    command = shutil.which("mltl2p", path=Path(sys.executable).parent) or "mltl2p"
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.hdr"), Path(folder, "out.hdr")
        scene.write(source)
        child = subprocess.Popen(
            [command, "restore", source, "-o", target, "--memory", memory, "-q"]
        )
        run = measure(child.wait, psutil.Process(child.pid))
        if run.value:
            raise SystemExit(run.value)
        print(
            f"{side} × {side} × {BANDS} ({4 * side**2 * BANDS / 1e9:.1f} GB), "
            f"--memory {memory}: {run.seconds:.0f} s, peak {run.peak / 1e9:.2f} GB, "
            f"{scene.mpsnr(read_cube(target, lazy=True).data):.2f} dB"
        )


@machine_report()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["memory", "files"], help="files needs 9 GB of disk")
    if parser.parse_args().part == "memory":
        # A machine's speed drifts, so the short run is timed on both sides of the long one.
        seconds = [in_memory(side) for side in (316, 316, 316, 1000, 316, 316, 316)]
        large, small = seconds.pop(3), np.mean(seconds)
        print(f"Ten times the pixels takes {large / small:.1f} times as long")
    else:
        file_to_file(1000, "1GB")
        file_to_file(2240, "2GB")


if __name__ == "__main__":
    main()
