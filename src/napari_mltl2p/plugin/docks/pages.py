"""Tabs, each of which may have a second part folded away at its foot."""

from qtpy.QtWidgets import QTabWidget, QWidget

from .controls import column
from .forms import Section


class Page(QWidget):
    """Unfolded, the second part takes the place of the first."""

    def __init__(self, first: QWidget, title: str, second: QWidget) -> None:
        super().__init__()
        self.second = second
        second.setParent(self)
        second.hide()
        self.section = Section(title, lambda: second, indent=0)
        self.section.header.toggled.connect(first.setHidden)
        layout = column(first, self.section, parent=self)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setStretch(0, 1)


class Pages(QTabWidget):
    def setCurrentWidget(self, part: QWidget | None) -> None:
        """Bring up any part of a page."""
        for page in map(self.widget, range(self.count())):
            if page and page.isAncestorOf(part):
                super().setCurrentWidget(page)
                if isinstance(page, Page):
                    page.section.header.setChecked(page.second.isAncestorOf(part))
