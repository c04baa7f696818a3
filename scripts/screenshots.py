"""Make the pictures in docs/images again, from the sample.

With no display: xvfb-run -a -s "-screen 0 1440x900x24" python scripts/screenshots.py
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_mltl2p import write_cube
from napari_mltl2p.plugin.app import open_viewer
from napari_mltl2p.plugin.docks.dock import widget

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def wait(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def main() -> None:
    viewer = open_viewer()
    restore, inspect = widget(viewer, "Restore"), widget(viewer, "Inspect")
    workspace = restore.workspace

    def settle() -> None:
        wait(600)
        while not workspace.quiet:
            wait(100)
        wait(600)
        if workspace.messages.is_error:
            raise SystemExit(workspace.messages.text)

    def shoot(name: str, part=None) -> None:
        settle()
        picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
        if part is not None:
            corner = part.mapTo(part.window(), part.rect().topLeft())
            box = (corner.x(), corner.y(), corner.x() + part.width(), corner.y() + part.height())
            picture = picture.crop(tuple(round(edge * part.devicePixelRatioF()) for edge in box))
        small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(FOLDER / f"{name}.png", optimize=True)

    settle()
    workspace.display.go_to_band(24)
    workspace.run()
    shoot("restore")

    inspect.views.view.setCurrentText("Normalised difference")
    shoot("maps")
    workspace.maps.hide()

    restore.tabs.setCurrentWidget(restore.history)
    restore.compare.modes["Wipe"].click()
    shoot("compare")
    restore.compare.modes["Wipe"].click()

    faulty = np.array(workspace.layer.data)
    faulty[20:30, :, 70] = 0
    workspace.layer.data = faulty
    workspace.run()
    settle()
    restore.tabs.setCurrentWidget(restore.review)
    listed = workspace.reviewer.items
    restore.review.table.selectRow(
        next(n for n, item in enumerate(listed) if "column 70" in item.text)
    )
    shoot("review")

    with tempfile.TemporaryDirectory() as folder:
        batch, cube = restore.batch, workspace.source.cube
        for day, top in enumerate((0, 32, 64), 1):
            write_cube(Path(folder, f"day{day}.hdr"), cube.crop(slice(top, top + 64)))
        restore.tabs.setCurrentWidget(batch)
        batch.add([Path(folder)])
        settle()
        batch.start.click()
        settle()
        batch.options.folder.setText("flights/restored")
        shoot("batch", batch)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:  # napari's defaults, and not the user's settings
        os.environ["NAPARI_CONFIG"] = str(Path(folder) / "settings.yaml")
        os.environ["MLTL2P_HOME"] = folder
        main()
