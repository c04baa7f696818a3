"""pyqtgraph plots in napari's colours. Their labels are rich text: escape a user's words."""

from collections.abc import Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike
from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QFont, QPainter, QResizeEvent
from qtpy.QtWidgets import QMenu, QPushButton

from ....core.numerics.arrays import Array
from ...workspace import Workspace
from ..controls import save_with_dialog
from .export import KINDS, write_picture, write_table

# Legible on the dark theme and on the light one, and to colour-blind eyes.
GREY, BLUE, ORANGE, GREEN, PINK, RED, VIOLET = (
    "#8f949c", "#2f9bea", "#e69f00", "#00a67d", "#cc79a7", "#e5534b", "#9a7df0",
)  # fmt: skip


class Chart(pg.GraphicsLayoutWidget):
    """Plots in a row."""

    clicked = Signal(object, float, float)  # the plot, and where in its data

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.export_button = QPushButton("Export", self)
        self.export_button.setToolTip("Save this plot as a picture, or its numbers as a table.")
        self.export_button.setStyleSheet("padding: 1px 14px 1px 4px; font-size: 8pt")
        self.export_button.setMenu(menu := QMenu(self.export_button))
        for kind in KINDS:
            save = partial(save_with_dialog, self, f"plot{kind}", self.export, workspace.messages)
            menu.addAction(f"{kind[1:].upper()}…", save)
        self.plots: list[pg.PlotItem] = []
        self.colour_bars: list[pg.ColorBarItem] = []
        self._workspace = workspace
        self.setMinimumSize(200, 100)
        self.ci.setContentsMargins(0, 0, 4, 0)
        self.scene().sigMouseClicked.connect(self._click)
        workspace.events.theme_changed.connect(self.apply_theme)

    def add(self, x_label: str, y_label: str, view: pg.ViewBox | None = None) -> pg.PlotItem:
        plot = self.addPlot(enableMenu=False, viewBox=view)
        plot.setLabels(bottom=x_label, left=y_label)
        for side in ("bottom", "left"):
            plot.getAxis(side).enableAutoSIPrefix(False)
        self.plots.append(plot)
        self.apply_theme()
        return plot

    def set_shown(self, plot: pg.PlotItem, shown: bool) -> None:
        """A hidden plot leaves its room to the others."""
        if shown != (plot in self.ci.items):
            self.addItem(plot, 0, self.plots.index(plot)) if shown else self.removeItem(plot)

    def add_legend(self, plot: pg.PlotItem, columns: int) -> None:
        """Above the plot, where it hides no curve."""
        plot.legend = pg.LegendItem(
            colCount=columns, horSpacing=2, labelTextSize="8pt", sampleType=_Swatch
        )
        plot.legend.layout.setContentsMargins(0, 0, 0, 0)
        plot.legend.setParentItem(plot)
        plot.legend.anchor((1, 0), (1, 0))
        plot.layout.setRowFixedHeight(1, 18)
        self.apply_theme()

    def add_image(self, plot: pg.PlotItem, colours: str) -> tuple[pg.ImageItem, pg.ColorBarItem]:
        image = pg.ImageItem(axisOrder="col-major")
        plot.addItem(image)
        bar = pg.ColorBarItem(colorMap=colours, interactive=False, width=8, colorMapMenu=False)
        bar.setImageItem(image, insert_in=plot)
        bar.axis.setWidth(None)
        bar.axis.enableAutoSIPrefix(False)
        self.colour_bars.append(bar)
        self.apply_theme()
        return image, bar

    def export(self, path: Path) -> None:
        """In the format that the name asks for."""
        if path.suffix.lower() not in KINDS:
            raise ValueError(f"end its name in {' or '.join(KINDS)}.")
        if path.suffix.lower() == ".csv":
            write_table(self.plots, self.position, path)
        else:
            write_picture(self, path)

    def position(self, side: str, value: float) -> object:
        """What a place along the "bottom" or the "left" axis stands for."""
        return value

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if event:  # pyqtgraph also calls this by itself, before there is a button
            size = self.export_button.sizeHint()
            self.export_button.setGeometry(
                0, self.height() - size.height(), size.width(), size.height()
            )

    def centre_labels(self) -> None:
        """pyqtgraph leaves a new label where the last one began."""
        for plot in self.plots:
            for side in ("bottom", "left"):
                plot.getAxis(side).resizeEvent()

    def zoom_out(self) -> None:
        """Undo the user's zoom, which suits only the cube that it was made for."""
        for plot in self.plots:
            plot.enableAutoRange()

    def apply_theme(self) -> None:
        theme = get_theme(self._workspace.viewer.theme)
        text, line = theme.text.as_hex(), theme.secondary.as_hex()
        self.setBackground(theme.background.as_hex())
        font = QFont(self.font())
        font.setPointSize(8)
        axes = [plot.getAxis(side) for plot in self.plots for side in ("bottom", "left")]
        for axis in [*axes, *(bar.axis for bar in self.colour_bars)]:
            axis.setPen(line)
            axis.setTextPen(text)
            axis.setTickFont(font)
            axis.label.setFont(font)
        for legend in [plot.legend for plot in self.plots if plot.legend is not None]:
            legend.setLabelTextColor(text)
            for _, label in legend.items:
                label.setText(label.text, color=text)

    def _click(self, event: MouseClickEvent) -> None:
        for plot in self.plots:
            inside = plot.vb.sceneBoundingRect().contains(event.scenePos())
            if inside and event.button() == Qt.MouseButton.LeftButton:
                point = plot.vb.mapSceneToView(event.scenePos())
                self.clicked.emit(plot, point.x(), point.y())


class _Swatch(pg.ItemSample):
    """A short level line, so that five fit over a narrow plot."""

    def __init__(self, item: pg.PlotDataItem) -> None:
        super().__init__(item)
        self.setFixedWidth(12)

    def paint(self, painter: QPainter, *_: object) -> None:
        painter.setPen(pg.mkPen(pg.mkPen(self.item.opts["pen"]).color(), width=3))
        painter.drawLine(2, 10, 10, 10)


def curve(
    plot: pg.PlotItem, colour: str, name: str | None = None, dots: bool = False
) -> pg.PlotDataItem:
    """A line that breaks at NaN."""
    marks = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
    return plot.plot(
        pen=colour, name=name, connect="finite", antialias=True, **marks if dots else {}
    )


def name_image(image: pg.ImageItem, bar: pg.ColorBarItem, name: str) -> None:
    """For its colour bar, and for its rows in an exported table."""
    bar.axis.setLabel(name)
    image.setObjectName(name)


def marker(plot: pg.PlotItem, angle: int = 90) -> pg.InfiniteLine:
    line = pg.InfiniteLine(angle=angle, pen=pg.mkPen(GREY, style=Qt.PenStyle.DashLine))
    plot.addItem(line, ignoreBounds=True)
    return line


def set_curve(plot: pg.PlotItem, line: pg.PlotDataItem, x: ArrayLike, y: ArrayLike | None) -> None:
    """Draw a curve; one with nothing to show leaves the legend too."""
    shown = y is not None and bool(np.isfinite(y).any())
    line.setData(*((x, y) if shown else ([], [])))
    if plot.legend is not None and shown != (plot.legend.getLabel(line) is not None):
        if shown:
            plot.legend.addItem(line, line.name())
        else:
            plot.legend.removeItem(line)


def set_curves(
    plot: pg.PlotItem,
    lines: Sequence[pg.PlotDataItem],
    x: ArrayLike,
    named: Sequence[tuple[str, Array] | None],
) -> None:
    """Give each line a name and its values, or leave it empty. The legend keeps their order."""
    listed = [line.name() for line in lines if plot.legend.getLabel(line) is not None]
    if listed != [escape(name) for name, _ in filter(None, named)]:
        plot.legend.clear()
    for at, line in enumerate(lines):
        name, y = (named[at] if at < len(named) else None) or ("", None)
        line.opts["name"] = escape(name)
        set_curve(plot, line, x, y)
