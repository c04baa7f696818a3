"""A long flight line from file to file: in the sensor's frame, and on a map with and without its
look-up table."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from large import BANDS, Scene
from measure import machine_report, measure

from napari_mltl2p import lab, read_cube

COUNTS, FILL = 10_000, -9999  # stored as reflectance products are
PATH = lab.Flight(heading=20, roll=4)


def write(header: Path, shape: tuple[int, ...], rows, more: str = "") -> Path:
    header.write_text(
        f"ENVI\nlines = {shape[0]}\nsamples = {shape[1]}\nbands = {shape[2]}\n"
        f"data type = 2\ninterleave = bil\nbyte order = 0\n{more}\n"
    )
    with header.with_suffix(".img").open("wb") as file:
        for row in rows:
            file.write(row.T.astype("<i2").tobytes())
    return header


def flight_line(lines: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The truth, and the same with noise and an offset on every element."""
    scene, rng = Scene(max(lines, samples)), np.random.default_rng(0)
    pattern = rng.normal(0, 0.03, (samples, BANDS))
    truth, faulty = np.empty((2, lines, samples, BANDS), np.int16)
    for line in range(lines):
        truth[line] = COUNTS * scene.truth(line)[:samples]
        faulty[line] = truth[line] + COUNTS * (pattern + rng.normal(0, 0.02, pattern.shape))
    return truth, faulty


def on_map(frame: np.ndarray, table_row: np.ndarray) -> np.ndarray:
    return np.where(table_row[:, :1] > 0, frame[table_row[:, 1] - 1, table_row[:, 0] - 1], FILL)


def restored(source: Path, memory: str, *more: object) -> tuple[float, float, int, np.ndarray]:
    """Seconds on the clock and of the CPU, the peak memory, and L."""
    target, before = source.with_name("out.hdr"), psutil.Process().cpu_times()
    command = [sys.executable, "-m", "napari_mltl2p.cli", "restore", source, "-o", target, "-q"]
    child = subprocess.Popen(
        [*command, "--overwrite", "--dtype", "int16", "--memory", memory, *more]
    )
    run = measure(child.wait, psutil.Process(child.pid))
    if run.value:
        raise SystemExit(run.value)
    after = psutil.Process().cpu_times()
    return (
        run.seconds,
        sum(after[2:4]) - sum(before[2:4]),
        run.peak,
        read_cube(target, lazy=True).data,
    )


@machine_report()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="It needs 15 GB of disk.")
    parser.add_argument("--lines", type=int, default=5000)
    parser.add_argument("--memory", default="2GB")
    args = parser.parse_args()
    truth, faulty = flight_line(args.lines, 600)
    table = PATH.table(truth.shape)
    print(f"The map is {table.shape[:2]}, and {np.mean(table[..., 0] == 0):.0%} of it is empty")
    with tempfile.TemporaryDirectory() as folder:
        frame = write(Path(folder, "frame.hdr"), faulty.shape, faulty)
        rows, shape = (on_map(faulty, row) for row in table), (*table.shape[:2], BANDS)
        mapped = write(Path(folder, "map.hdr"), shape, rows, f"data ignore value = {FILL}")
        glt, first = write(Path(folder, "table.hdr"), table.shape, table), None
        for name, source, *more in (
            ("In the sensor's frame", frame),
            ("With the table", mapped, "--glt", glt),
            ("Without it", mapped),
        ):
            *times, peak, clean = restored(source, args.memory, *more)
            first, errors = first or times, []
            for row in range(0, len(clean), 37):
                wanted = truth[row] if source == frame else on_map(truth, table[row])
                errors.append((np.asarray(clean[row], float) - wanted)[wanted[:, 0] != FILL])
            mpsnr = np.mean(-10 * np.log10(np.mean((np.concatenate(errors) / COUNTS) ** 2, axis=0)))
            print(
                f"{name}: {times[0]:.0f} s ({times[0] / first[0]:.2f} times; of the CPU "
                f"{times[1] / first[1]:.2f}), peak {peak / 1e9:.2f} GB, {mpsnr:.2f} dB",
                flush=True,
            )


if __name__ == "__main__":
    main()
