"""What the window costs: live layers, the first picture, tuning, previews, and fifty runs in a row.

    python benchmarks/live.py [--repeats N] [PART ...]

All parts but `large` run by default. It needs a display;
without one, put `xvfb-run -a -s "-screen 0 1440x900x24"` in front.
"""

import argparse
import gc
import time
from collections import deque
from statistics import median

import numpy as np
import psutil
from measure import machine_report
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget

from napari_mltl2p import Settings, iterate, lab
from napari_mltl2p.plugin.app import open_viewer
from napari_mltl2p.plugin.canvas.layers import to_layer
from napari_mltl2p.plugin.docks.dock import widget
from napari_mltl2p.plugin.work.source import WatchedRestorer


class Bench:
    """The window that `mltl2p` opens, with the sample in it."""

    def __init__(self):
        self.viewer = open_viewer()
        self.restore = widget(self.viewer, "Restore")
        self.workspace = self.restore.workspace
        self.workspace.live.switch(False)  # but for the part that times that
        spectrum = widget(self.viewer, "Inspect").panels["Spectrum"]
        spectrum.errors.setChecked(False)  # two more solves
        self.frames = []
        canvas = self.restore.window().findChild(QOpenGLWidget)
        canvas.frameSwapped.connect(lambda: self.frames.append(time.perf_counter()))
        self.settle()

    def until(self, condition, every_ms=10):
        """Run Qt's event loop; return the longest time for which it did not answer."""
        loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

        def tick():
            ticks.append(time.perf_counter())
            if condition():
                loop.quit()

        timer.timeout.connect(tick)
        timer.start(every_ms)
        loop.exec()
        return float(np.diff(ticks).max())

    def settle(self):
        for _ in range(2):
            later = time.perf_counter() + 0.15
            self.until(lambda later=later: time.perf_counter() > later and self.workspace.quiet)

    def frame_after(self, moment):
        self.until(lambda: self.frames and self.frames[-1] > moment)
        return next(frame for frame in self.frames if frame > moment)

    def run(self, every_ms=200):
        """Press Run. Return the seconds to the first and last picture, and the longest stall.

        Frames and steps note their own times. Asking more often would itself slow the run.
        """
        steps = []
        signals = self.workspace.first_picture.made, self.workspace.runner.stepped
        links = [signal.connect(lambda: steps.append(time.perf_counter())) for signal in signals]
        start = time.perf_counter()
        self.restore.controls.run.click()
        stall = self.until(lambda: self.workspace.runner.state == "idle", every_ms)
        for signal, link in zip(signals, links, strict=True):
            signal.disconnect(link)
        if self.workspace.messages.is_error:
            raise SystemExit(self.workspace.messages.text)
        return self.frame_after(steps[0]) - start, self.frame_after(steps[-1]) - start, stall

    def start_over(self, side_by_side, is_new, estimated=False):
        """Give the input its data again, as a cube that `is_new` or has the last run's layers.

        The window would now make the estimates ahead of Run. Unless it may be `estimated`, they
        are dropped, or the run would have less to do than one with no window.
        """
        workspace = self.workspace
        workspace.display.switch(side_by_side=side_by_side)
        if is_new:
            workspace.inputs.current.run = None
        workspace.layer.data = workspace.layer.data
        self.settle()
        if not estimated:
            source = workspace.source
            source.restorer = WatchedRestorer(source.cube, source.knowledge)


def without_window(cube, preset):
    start = time.perf_counter()
    _ = deque(iterate(cube, preset), 1).pop().clean
    return time.perf_counter() - start


def layers(bench, repeats):
    """From Run to the last picture: against no window at all, and against skipping pictures."""
    cube = bench.workspace.source.cube.data
    bench.run()
    print("| | First picture | Last picture | Against no window | Against skipping pictures |")
    for name, preset, side_by_side, is_new in (
        ("paper, four panes", "paper", True, False),
        ("auto, four panes", "auto", True, False),
        ("auto, one picture", "auto", False, False),
        ("a cube's first run, four panes", "auto", True, True),
        ("a cube's first run, one picture", "auto", False, True),
    ):
        bench.workspace.set_settings(Settings.preset(preset))
        rows = []
        for _ in range(repeats):
            bench.start_over(side_by_side, is_new)
            plain, (first, live, _) = without_window(cube, preset), bench.run()
            bench.start_over(side_by_side, is_new)
            bench.workspace.runner.show_every_iteration(False)
            rows.append((first, live, live / plain - 1, live / bench.run()[1] - 1))
            bench.workspace.runner.show_every_iteration(True)
        cells = "{:.2f} s | {:.2f} s | {:+.0%} | {:+.0%}".format(*np.median(rows, axis=0))
        print(f"| {name} | {cells} |")


def first_run(bench, repeats):
    """From Run to the first picture of a new cube, which the window has had time to estimate."""
    bench.workspace.set_settings(Settings())
    for name, side_by_side in (("four panes", True), ("one picture", False)):
        times = []
        for _ in range(repeats):
            bench.start_over(side_by_side, is_new=True, estimated=True)
            times.append(bench.run()[0])
        print(f"first picture of a cube that was estimated ahead, {name}: {median(times):.2f} s")


def tuning(bench, repeats):
    """From a change to the first new picture, with no Run, as a share of a whole run's time."""
    workspace, shown = bench.workspace, []
    workspace.set_settings(Settings())
    signals = workspace.first_picture.made, workspace.runner.stepped
    links = [signal.connect(lambda: shown.append(time.perf_counter())) for signal in signals]
    changes = {"strength": 1.1, "sensitivity": 1.1, "phase2.threshold": 2.0, "families.rows": False}
    for path, value in changes.items():
        rows = []
        for repeat in range(repeats):
            workspace.set_settings(Settings())
            bench.start_over(side_by_side=True, is_new=False)
            whole = bench.run()[1]
            bench.settle()
            workspace.live.switch(True)
            shown.clear()
            start = time.perf_counter()
            # A run that the history holds would only be brought back.
            workspace.change({path: value, "phase2.iterations": 11 + repeat})
            bench.until(lambda: shown and workspace.runner.state == "idle")
            first, last = (bench.frame_after(shown[at]) - start for at in (0, -1))
            rows.append((first, first / whole, last))
            workspace.live.switch(False)
        figures = "first picture {:.2f} s, {:.0%} of a whole run; last {:.2f} s"
        print(f"a change of {path}: {figures.format(*np.median(rows, axis=0))}")
    for signal, link in zip(signals, links, strict=True):
        signal.disconnect(link)


def switching(bench, repeats):
    """Among 14 layers, side by side."""
    workspace, first, stalls = bench.workspace, bench.workspace.layer, []
    added = [bench.viewer.add_image(first.data) for _ in range(14 - len(bench.viewer.layers))]
    workspace.display.switch(side_by_side=True)
    bench.settle()
    for repeat in range(repeats):
        start = time.thread_time()
        workspace.choose(added[repeat % 2])
        bench.settle()
        stalls.append(time.thread_time() - start)
    print(f"a change of the input among 14 layers: {median(stalls):.2f} s of the window's CPU time")
    workspace.choose(first)
    for layer in added:
        bench.viewer.layers.remove(layer)
    workspace.set_reference(bench.viewer.layers[0])


def preview(bench, repeats):
    workspace, shown, times = bench.workspace, [], []
    settings = workspace.settings
    workspace.preview.made.connect(lambda: shown.append(time.perf_counter()))
    start = time.perf_counter()
    workspace.set_preview()
    bench.until(lambda: shown)
    print(f"first preview: {bench.frame_after(shown[0]) - start:.2f} s")
    bench.settle()
    for repeat in range(repeats):
        shown.clear()
        start = time.perf_counter()
        workspace.change({"strength": 1.1 + repeat / 20})
        bench.until(lambda: shown)
        times.append(bench.frame_after(shown[0]) - start)
        bench.settle()
    workspace.set_preview(False)
    workspace.set_settings(settings)
    print(f"preview of 64 × 64 × 128, from the change to the picture: {median(times):.2f} s")


def memory(bench, repeats):
    resident = []
    for number in range(60):
        bench.workspace.change({"strength": 1 + number / 100})
        bench.run()
        gc.collect()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    early, late = median(resident[5:15]), median(resident[50:])
    print(f"memory: {early:.0f} MB around run 10, {late:.0f} MB around run 55")


def deleting(bench, repeats):
    resident, layers = [], bench.viewer.layers
    for _ in range(30):
        bench.run()
        layers.selection = bench.workspace.display.results.layers.values()
        layers.remove_selected()
        bench.settle()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    early, late = median(resident[8:13]), median(resident[25:])
    print(
        f"deleting the results of each run: {early:.0f} MB around run 10, {late:.0f} MB at the end"
    )


def large(bench, repeats):
    clean = lab.indian_pines().clean[..., np.linspace(0, 127, 200).round().astype(int)]
    cube = np.pad(clean, ((0, 872), (0, 872), (0, 0)), "symmetric")
    for band in range(0, 200, 10):
        cube[..., band : band + 10] = lab.simulate(cube[..., band : band + 10], rng=band).noisy
    bench.viewer.layers.clear()
    bench.viewer.add_image(to_layer(cube), rgb=False, contrast_limits=(0, 1))
    bench.settle()
    used = [time.process_time()]  # unlike the clock, this leaves out a busy host's other work
    for signal in (bench.workspace.display.changed, bench.workspace.runner.ended):
        signal.connect(lambda: used.append(time.process_time()))
    first, last, stall = bench.run(every_ms=10)
    print(
        f"1000 × 1000 × 200: first picture after {first:.1f} s, last after {last:.1f} s "
        f"({first / last:.1%} of the run, and "
        f"{(used[1] - used[0]) / (used[-1] - used[0]):.1%} of its CPU time), "
        f"longest stall {stall:.2f} s"
    )


# Memory comes first, since the heap that the other parts leave would hide any growth.
PARTS = {
    part.__name__: part
    for part in (memory, deleting, layers, first_run, tuning, preview, switching, large)
}


@machine_report()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=15)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    bench = Bench()
    for name in args.parts or list(PARTS)[:-1]:
        PARTS[name](bench, args.repeats)
    bench.viewer.close()


if __name__ == "__main__":
    main()
