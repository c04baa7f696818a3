"""A chart as a picture, or its numbers as a table."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QBuffer, QRect, QRectF
from qtpy.QtGui import QImage, QPainter, QTextDocument
from qtpy.QtSvg import QSvgGenerator

from ....io.writing.atomic import replacing
from ....io.writing.tables import write_csv

KINDS = (".svg", ".png", ".csv")
HEADER = ("series", "x axis", "x", "y axis", "y", "value")
PNG_SCALE = 3  # enough for print
Position = Callable[[str, float], object]  # what a place along the "bottom" or "left" stands for


def write_picture(chart: pg.GraphicsView, path: Path) -> None:
    """As it is on show, in SVG or PNG."""
    size, content = chart.size(), QBuffer()
    if path.suffix.lower() == ".svg":
        drawing = QSvgGenerator()
        drawing.setOutputDevice(content)
        drawing.setSize(size)
        drawing.setViewBox(QRect(0, 0, size.width(), size.height()))
        drawing.setResolution(chart.logicalDpiX())
        _paint(chart, drawing)
    else:
        image = QImage(size * PNG_SCALE, QImage.Format.Format_RGB32)
        _paint(chart, image)
        image.save(content, "PNG")
    with replacing(path, overwrite=True) as draft:
        draft.write_bytes(content.data().data())


def _paint(chart: pg.GraphicsView, device: QSvgGenerator | QImage) -> None:
    area, painter = QRectF(0, 0, device.width(), device.height()), QPainter(device)
    try:
        painter.fillRect(area, chart.backgroundBrush())
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        chart.scene().render(painter, area, QRectF(chart.rect()))
    finally:
        painter.end()


def write_table(plots: list[pg.PlotItem], position: Position, path: Path) -> None:
    """A row for each point of a curve, and for each cell of a map."""
    write_csv(path, HEADER, (row for plot in plots for row in _rows(plot, position)))


def _rows(plot: pg.PlotItem, position: Position) -> Iterator[tuple[object, ...]]:
    across, up = (_plain(plot.getAxis(side).labelText) for side in ("bottom", "left"))
    for item in filter(pg.GraphicsObject.isVisible, plot.items):
        if isinstance(item, pg.PlotDataItem) and item.xData is not None:
            name = _plain(item.name() or "") or up
            for x, y in zip(*item.getOriginalDataset(), strict=True):
                if np.isfinite(y):
                    yield name, across, position("bottom", x), up, y, None
        elif isinstance(item, pg.ImageItem) and item.image is not None:
            name, place = item.objectName(), item.transform()
            for (i, j), value in np.ndenumerate(item.image):
                if np.isfinite(value):
                    x, y = (round(at) for at in place.map(i + 0.5, j + 0.5))
                    yield name, across, position("bottom", x), up, position("left", y), value


def _plain(label: str) -> str:
    document = QTextDocument()
    document.setHtml(label)
    return document.toPlainText().strip()
