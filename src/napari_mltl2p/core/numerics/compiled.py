"""Loops that Numba compiles on first use, and keeps on disk. They run without the GIL.

Write them as plain loops over contiguous rows: those vectorise, and compile ten times as fast as
array expressions. Numba notices a change to a kernel's own file only, so a kernel calls no kernel
and reads no constant of another file.
"""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

# Sums may be reordered, so that they vectorise. NaN and ∞ keep their meaning.
FREEDOMS = {"reassoc", "contract", "nsz"}
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": FREEDOMS, "no_cfunc_wrapper": True}
NOTICE = "Compiling for this computer. That takes up to half a minute, and is kept."

listeners: list[Callable[[str], object]] = []  # get the notice, on any thread, if it is needed


class kernel(Generic[Arguments, Out]):
    """A decorator. Numba is imported at the first call, so that the package starts quickly."""

    def __init__(self, function: Callable[Arguments, Out]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Out:
        return self._compiled(*args, **kwargs)

    @cached_property
    def _compiled(self) -> Callable[Arguments, Out]:
        from numba import njit

        _watch_the_compiler()
        try:
            return njit(self._function, cache=True, **OPTIONS)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            return njit(self._function, **OPTIONS)

    @property
    def _numba_type_(self) -> object:
        """What Numba asks of a global, so that one kernel can call another."""
        return self._compiled._numba_type_  # type: ignore[attr-defined]


@cache
def _watch_the_compiler() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, started: event.Event) -> None:
            module = started.data["dispatcher"].py_func.__module__
            if not self.said and module.startswith(__name__.partition(".")[0]):
                self.said = True
                for listener in listeners:
                    listener(NOTICE)

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())
