"""Works the plugin's widgets in a real viewer, as a user would."""

import napari
import numpy as np
import rasterio
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication
from scipy.ndimage import gaussian_filter

from napari_mltl2p import Cube, Settings, lab, read_cube
from napari_mltl2p.plugin.canvas.layers import cube_of, layer_data
from napari_mltl2p.plugin.docks.dock import widget

SHAPE = (40, 48, 24)
WAVELENGTHS = np.linspace(420, 880, SHAPE[2])
NOISE = lab.Noise.preset("case2").changed({"sigma": 0.03})
# Two iterations in each phase, whatever the preset's own are.
SETTINGS = Settings().changed(
    {"phase1.iterations": 2, "phase2.iterations": 2, "phase2.tolerance": 0}
)


def _scene():
    rng = np.random.default_rng(0)
    maps = gaussian_filter(rng.random((*SHAPE[:2], 3)), (2, 2, 0))
    cube = maps @ gaussian_filter(rng.random((3, SHAPE[2])), (0, 2))
    return ((cube - cube.min((0, 1))) / np.ptp(cube, (0, 1))).astype(np.float32)


CLEAN = _scene()
ADDED = lab.simulate(CLEAN, NOISE)
NOISY = ADDED.noisy


def write_geotiff(path, data, interleave):
    """As GDAL writes one, with a map position, wavelengths and a no-data value."""
    rows, columns, bands = data.shape
    place = {"crs": "EPSG:32616", "transform": rasterio.Affine(20, 0, 5e5, 0, -20, 4e6)}
    options = {"dtype": data.dtype, "nodata": -9999, "interleave": interleave}
    with rasterio.open(path, "w", "GTiff", columns, rows, bands, **place, **options) as file:
        file.write(data.transpose(2, 0, 1))
        for band in range(bands):
            file.update_tags(band + 1, wavelength=WAVELENGTHS[band], wavelength_units="nm")
    return path


class Window:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.restore, self.inspect, self.simulate = (
            widget(self.viewer, name) for name in ("Restore", "Inspect", "Simulate noise")
        )
        QApplication.processEvents()
        self.restore.parent().raise_()
        self.workspace = self.restore.workspace
        self.workspace.set_settings(SETTINGS)
        self.workspace.live.switch(False)  # but in the tests of that
        self.qtbot = None

    def add_cube(self, data=NOISY, name="noisy", nodata=None, **options):
        wavelengths = WAVELENGTHS if data.shape[2] == SHAPE[2] else None
        cube = Cube(data, wavelengths, wavelength_units="nm", nodata=nodata)
        data, options, _ = layer_data(cube, name, **options)
        layer = self.viewer.add_image(data, **options)
        self.settle()
        return layer

    def open(self, path):
        """As File ▸ Open does, with napari's own reader."""
        (layer,) = self.viewer.open(path, plugin="napari")
        self.settle()
        return layer

    def save(self, path, parts=("L",), dtype="float32"):
        self.restore.save.save(path, parts, dtype)
        self.until(lambda: self.restore.save.worker.quiet)
        return read_cube(path)

    def add_reference(self):
        noisy = self.workspace.layer
        clean = self.add_cube(CLEAN, "clean")
        self.workspace.choose(noisy)
        self.workspace.set_reference(clean)
        self.settle()

    def click(self, button):
        assert button.isEnabled()
        if button.isVisible():
            self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        else:  # it is folded away, and may have no size yet
            button.click()

    def drag(self, widget, *points):
        """With the mouse; one point is a click."""
        left, plain = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        kinds = QEvent.Type
        events = [(kinds.MouseButtonPress, points[0], left, left)]
        events += [(kinds.MouseMove, at, Qt.MouseButton.NoButton, left) for at in points[1:]]
        events += [(kinds.MouseButtonRelease, points[-1], left, Qt.MouseButton.NoButton)]
        for kind, at, *buttons in events:
            self.qtbot.wait(25)  # both canvases drop moves that come too fast
            places = QPointF(at), QPointF(widget.mapToGlobal(at))
            QApplication.sendEvent(widget, QMouseEvent(kind, *places, *buttons, plain))
        self.settle()

    def drag_on_canvas(self, *pixels):
        """Through these rows and columns of the input, in the last pane."""
        canvas, layer = self.viewer.window._qt_viewer.canvas, self.workspace.layer
        self.viewer.screenshot(flash=False)  # the panes are laid out when they are drawn
        view = canvas.grid_views[-1] if self.viewer.canvas.grid.enabled else canvas.view
        axes = [axis - self.viewer.dims.ndim for axis in self.viewer.dims.displayed[::-1]]
        world = (np.take(layer.data_to_world((0, *pixel)), axes) for pixel in pixels)
        places = ((view.transform * view.scene.transform).map(at)[:2] for at in world)
        self.drag(canvas.native, *(QPoint(round(x), round(y)) for x, y in places))

    def drag_on_plot(self, chart, plot, *points):
        self.settle()
        chart.scene().prepareForPaint()  # which works out its ranges
        places = (chart.mapFromScene(plot.vb.mapViewToScene(QPointF(*at))) for at in points)
        self.drag(chart.viewport(), *places)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def settle(self):
        self.until(lambda: self.workspace.quiet)
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def run(self):
        self.click(self.restore.controls.run)
        self.settle()

    def start(self):
        """Press Run, and wait for the first picture."""
        self.click(self.restore.controls.run)
        self.until(lambda: self.workspace.runner.run and self.workspace.runner.run.result)

    def panel(self, name):
        panel = self.inspect.show_panel(name)
        self.until(lambda: panel.is_current and self.workspace.quiet)
        return panel

    def layer(self, role):
        return self.workspace.display.results.layers[role]

    def values(self, role):
        return np.asarray(cube_of(self.layer(role)).data)

    @property
    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    @property
    def message(self):
        return self.restore.message_view.status.text()

    @property
    def error(self):
        return self.message if self.workspace.messages.is_error else ""

    @property
    def warnings(self):
        note = self.restore.message_view.warnings
        return note.text() if note.isVisible() else ""

    @property
    def doubts(self):
        self.settle()
        return "\n".join(item.text for item in self.workspace.reviewer.items if item.is_doubt)

    def reset(self):
        workspace = self.workspace
        workspace.halt()
        self.viewer.layers.clear()
        workspace.set_alert(True)
        workspace.live.switch(False)
        workspace.display.switch(side_by_side=False, shows_scales=False)
        workspace.display.contrast.follow_band(True)
        workspace.runner.show_every_iteration(True)
        workspace.set_settings(SETTINGS)
        workspace.profiles.choose(None)
        workspace.history.runs.clear()
        workspace.messages.clear()
        self.restore.tabs.setCurrentWidget(self.restore.settings)
        for choice in (self.restore.marks.verdict, self.restore.marks.scope):
            choice.setCurrentIndex(0)
        spectrum = self.inspect.show_panel("Spectrum")
        for switch in (spectrum.over_shape, spectrum.leave_out, spectrum.errors):
            switch.setChecked(False)
        self.settle()

    def close(self):
        self.viewer.close()


def plotted(curve):
    """The y values of a plotted curve."""
    return curve.getOriginalDataset()[1]
