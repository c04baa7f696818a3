"""The Inspect dock: ways of looking at the result, and the plots."""

from napari import Viewer
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QLabel, QSpinBox, QStackedWidget, QTabBar, QWidget
from superqt import QFlowLayout

from ..canvas.composite import true_colour
from ..workspace import FLIP_KEY, Workspace
from .controls import button, column, row, set_checked
from .dock import Dock
from .plots.convergence import ConvergencePanel
from .plots.maps import MapsPanel
from .plots.panel import Panel
from .plots.profile import ProfilePanel
from .plots.quality import QualityPanel
from .plots.spectrum import SpectrumPanel
from .plots.stripes import StripesPanel


class InspectWidget(Dock):
    """Buttons for the view, and one tab of plots at a time."""

    under_canvas = True

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.workspace = workspace = Workspace.of(napari_viewer)
        self.panels: dict[str, Panel] = {
            "Spectrum": SpectrumPanel(workspace),
            "Profile": ProfilePanel(workspace),
            "Stripes": StripesPanel(workspace),
            "Maps": MapsPanel(workspace),
            "Convergence": ConvergencePanel(workspace),
            "Quality": QualityPanel(workspace),
        }
        self.views = ViewButtons(workspace)
        self.tabs, pages = QTabBar(), QStackedWidget()
        self.tabs.setDrawBase(False)
        for name, panel in self.panels.items():
            self.tabs.addTab(name)
            pages.addWidget(panel)
        self.tabs.currentChanged.connect(pages.setCurrentIndex)
        header = QFlowLayout()
        header.setContentsMargins(0, 0, 0, 0)
        header.setHorizontalSpacing(12)
        header.setVerticalSpacing(6)
        for part in (self.views, self.tabs):
            header.addWidget(part)
        layout = column(header, self.views.bands_row, pages, parent=self)
        layout.setContentsMargins(6, 2, 6, 4)
        layout.setStretch(2, 1)

    def sizeHint(self) -> QSize:
        return QSize(360, 245)

    def show_panel(self, name: str) -> Panel:
        self.tabs.setCurrentIndex(list(self.panels).index(name))
        return self.panels[name]


class ViewButtons(QWidget):
    """Switches of the display, which follow it when a key or a script works it."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._display = workspace, workspace.display
        tip = "Show the input, L, S and the residual next to one another."
        self.side_by_side = button("Side by side", tip, self._switch, checkable=True)
        tip = f"Flip between before and after. The key {FLIP_KEY} does the same."
        self.before = button(f"Before ({FLIP_KEY})", tip, self._display.flip, checkable=True)
        tip = "A colour picture of three bands: true colour, if the wavelengths allow."
        self.rgb = button("RGB", tip, self._switch, checkable=True)
        tip = "Fit the contrast to each band. Setting a contrast yourself turns this off."
        self.contrast = button("Fit contrast", tip, self._fit_contrast, checkable=True)
        row(self.side_by_side, self.before, self.rgb, self.contrast, parent=self)

        self.bands = [QSpinBox() for _ in "RGB"]
        self.bands_row, self._true_colour = QWidget(self), QLabel("true colour")
        layout = row(parent=self.bands_row)
        for letter, box in zip("RGB", self.bands, strict=True):
            box.setKeyboardTracking(False)
            box.setToolTip(f"The band shown as {letter}.")
            box.valueChanged.connect(self._choose_bands)
            layout.addWidget(QLabel(letter))
            layout.addWidget(box)
        layout.addWidget(self._true_colour)
        layout.addStretch()
        for signal in (
            self._display.changed,
            self._display.results.changed,
            self._display.contrast.changed,
        ):
            signal.connect(self._follow)
        self._follow()

    def _switch(self) -> None:
        self._display.switch(
            side_by_side=self.side_by_side.isChecked(), shows_rgb=self.rgb.isChecked()
        )

    def _fit_contrast(self) -> None:
        self._display.contrast.follow_band(self.contrast.isChecked())

    def _choose_bands(self) -> None:
        self._display.set_rgb_bands(tuple(box.value() for box in self.bands))

    def _follow(self) -> None:
        display, source = self._display, self._workspace.source
        self.setEnabled(source is not None)
        self.before.setEnabled(display.can_flip)
        set_checked(self.side_by_side, display.side_by_side)
        set_checked(self.before, display.shows_before)
        set_checked(self.rgb, display.shows_rgb)
        set_checked(self.contrast, display.contrast.follows_band)
        self.bands_row.setVisible(display.shows_rgb)
        if source and display.shows_rgb:
            self._true_colour.setVisible(display.rgb_bands == true_colour(source.cube))
            for box, band in zip(self.bands, display.rgb_bands, strict=True):
                box.blockSignals(True)
                box.setRange(0, source.shape[2] - 1)
                box.setValue(band)
                box.blockSignals(False)
