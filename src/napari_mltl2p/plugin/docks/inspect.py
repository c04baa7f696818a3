"""The Inspect dock: ways of looking at the result, and the plots."""

from functools import partial

from napari import Viewer
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QDockWidget, QMainWindow, QMenu, QStackedWidget, QTabBar, QWidget
from superqt import QFlowLayout

from ..workspace import Workspace
from .controls import button, column, row
from .dock import Dock
from .plots.convergence import ConvergencePanel
from .plots.feature import FeaturePanel
from .plots.line_means import LineMeansPanel
from .plots.most_changed import MostChangedPanel
from .plots.panel import Panel
from .plots.quality import QualityPanel
from .plots.spectrum import SpectrumPanel
from .plots.stripes import StripesPanel
from .views import ViewButtons

HEIGHT = 215  # which leaves four panes of 250 pixels in a window of 900
LOWEST, TALLEST = 50, 2**24 - 1  # the limits of napari and of Qt on a dock's height
OWN_TABS = 3  # the other panels share one
COMPACT = """
    QPushButton { padding: 2px 5px; min-height: 16px }
    QComboBox { padding: 2px 4px; min-height: 16px }
    QAbstractSpinBox { min-height: 18px }
    QTabBar::tab { padding: 3px 6px }
"""


class InspectWidget(Dock):
    """Buttons for the view, and one tab of plots at a time, which folds away."""

    under_canvas = True
    folded = Signal(bool)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.workspace = workspace = Workspace.of(napari_viewer)
        self.setStyleSheet(COMPACT)
        spectrum = SpectrumPanel(workspace)
        feature = FeaturePanel(workspace, spectrum.pins)
        self.views = ViewButtons(workspace)
        self.panels: dict[str, Panel] = {
            "Spectrum": spectrum,
            "Stripes": StripesPanel(workspace),
            "Quality": QualityPanel(workspace, feature.tried_under),
            "Line means": LineMeansPanel(workspace),
            "Most changed": MostChangedPanel(workspace),
            "My feature": feature,
            "Convergence": ConvergencePanel(workspace),
        }
        self.tabs, self.more, self._pages = QTabBar(), QMenu(self), QStackedWidget()
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        for at, (name, panel) in enumerate(self.panels.items()):
            self._pages.addWidget(panel)
            if at < OWN_TABS:
                self.tabs.addTab(name)
            else:
                self.more.addAction(name, partial(self.show_panel, name))
        self.tabs.addTab("More ▾")
        self.tabs.tabBarClicked.connect(self._click)
        self.tabs.currentChanged.connect(self._turn_to)
        self.more.aboutToHide.connect(self._follow_page)
        tip = "Fold the plots and napari's layer panels away, for larger pictures, or unfold them."
        self.folder = button("▾", tip, lambda: self.fold(not self.is_folded))
        self._open_height = HEIGHT
        self.folded.connect(self.give_room)
        self._lay_out()

    @property
    def is_folded(self) -> bool:
        return self._pages.isHidden()

    def fold(self, folded: bool = True) -> None:
        """Leave only the row of buttons, or bring the plots back at the height that they had."""
        if folded == self.is_folded:
            return
        dock, window = self.parent(), self.window()
        if folded:
            self._open_height = self.height()
        self._pages.setHidden(folded)
        self.folder.setText("▴" if folded else "▾")
        self._fit()
        if not folded and isinstance(dock, QDockWidget) and isinstance(window, QMainWindow):
            window.resizeDocks([dock], [self._open_height], Qt.Orientation.Vertical)
        self.folded.emit(folded)

    def show_panel(self, name: str) -> Panel:
        self._pages.setCurrentWidget(self.panels[name])
        self._follow_page()
        self.fold(False)
        return self.panels[name]

    def sizeHint(self) -> QSize:
        return QSize(360, HEIGHT)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._fit()

    def _lay_out(self) -> None:
        header, plots = QFlowLayout(), QWidget()
        header.setContentsMargins(0, 0, 0, 0)
        header.setHorizontalSpacing(8)
        header.setVerticalSpacing(4)
        row(self.folder, self.tabs, parent=plots).setSpacing(3)
        for part in (self.views, plots):
            header.addWidget(part)
        self._layout = column(header, self.views.bands_row, self._pages, parent=self)
        self._layout.setContentsMargins(4, 1, 4, 2)
        self._layout.setSpacing(3)
        self._layout.setStretch(2, 1)
        self._layout.addStretch(0)
        self.views.resized.connect(self._fit)

    def _fit(self) -> None:
        """napari's title bar, at the dock's side, would keep a folded one too high."""
        dock = self.parent()
        if not isinstance(dock, QDockWidget):
            return
        is_low = self.is_folded and not dock.isFloating()
        if title := dock.titleBarWidget():
            title.setHidden(is_low)
        self._layout.invalidate()
        height = self._layout.totalHeightForWidth(self.width())
        dock.setMaximumHeight(max(height, LOWEST) if is_low else TALLEST)

    def _click(self, index: int) -> None:
        if index == OWN_TABS:
            self.more.popup(self.tabs.mapToGlobal(self.tabs.tabRect(index).bottomLeft()))
        elif index >= 0:
            self.fold(False)

    def _turn_to(self, index: int) -> None:
        if index < OWN_TABS:
            self.show_panel(list(self.panels)[index])

    def _follow_page(self) -> None:
        index = self._pages.currentIndex()
        self.tabs.blockSignals(True)
        self.tabs.setCurrentIndex(min(index, OWN_TABS))
        self.tabs.blockSignals(False)
        self.tabs.setTabText(
            OWN_TABS, f"{list(self.panels)[index] if index >= OWN_TABS else 'More'} ▾"
        )
