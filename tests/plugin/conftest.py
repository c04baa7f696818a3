import gc
import os
import tempfile
import threading
from pathlib import Path

import pytest

# A closing viewer saves its layout, which must not land in the user's own settings.
_SETTINGS = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = str(Path(_SETTINGS.name) / "settings.yaml")
os.environ["MLTL2P_HOME"] = str(Path(_SETTINGS.name) / "home")
# Or napari spends long on compiling its own, for a few rectangles.
os.environ["NAPARI_TRIANGULATION_BACKEND"] = "Pure python"


@pytest.fixture
def plugins(npe2pm):
    """Ours before napari's own, the order in which ours is offered every TIFF."""
    npe2pm.register("napari-mltl2p")
    npe2pm.register("napari")


@pytest.fixture(scope="session")
def one_window(qapp):
    from driver import Window

    window = Window()
    yield window
    window.close()


@pytest.fixture(scope="module")
def shared_window(one_window, request):
    # Software OpenGL is slow, so only the modules that ask for it have the window repainted.
    one_window.restore.window().setUpdatesEnabled(getattr(request.module, "REPAINT", False))
    yield one_window
    one_window.restore.window().setUpdatesEnabled(False)
    gc.unfreeze()


@pytest.fixture
def empty(shared_window, qtbot):
    """A real viewer with the three docks and no layers. Opening one is slow, so it is reused."""
    shared_window.qtbot = qtbot
    gc.freeze()  # napari collects garbage for each layer removed, which would take half the time
    yield shared_window
    shared_window.reset()


@pytest.fixture
def gui(empty):
    """The same with a small striped cube as the input, which no test may change."""
    data = empty.add_cube().data
    before = data.copy()
    yield empty
    assert (data == before).all()


@pytest.fixture
def gate(monkeypatch):
    """Holds the solver inside its second iteration, as a large cube would, until it is set."""
    from napari_mltl2p.core.pipeline.restorer import Restorer

    opened, steps = threading.Event(), Restorer.steps

    def held(self, settings, *, checkpoint=lambda: None, **options):
        for number, step in enumerate(steps(self, settings, checkpoint=checkpoint, **options)):
            while number and not opened.wait(0.005):
                checkpoint()
            yield step

    monkeypatch.setattr(Restorer, "steps", held)
    yield opened
    opened.set()
