"""Loops that Numba compiles on first use, and keeps on disk. They run without the GIL.

Write them as plain loops over contiguous rows: those vectorise, and compile ten times as fast as
array expressions.
"""

import logging
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from types import FunctionType
from typing import Generic, ParamSpec, TypeVar, cast

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

# Sums may be reordered, so that they vectorise. NaN and ∞ keep their meaning.
FREEDOMS = {"reassoc", "contract", "nsz"}
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
NOTICE = "Compiling for this computer. That takes up to half a minute, and is kept."

# They get the notices, on any thread. If there are none, the log does.
listeners: list[Callable[[str], object]] = []
_said: set[str] = set()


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

        from .compiled_cache import Cache

        _watch_the_compiler()
        dispatcher = njit(self._function, fastmath=FREEDOMS, **OPTIONS)
        options = repr((OPTIONS, sorted(FREEDOMS)))
        try:
            dispatcher._cache = Cache(cast(FunctionType, self._function), options, _say_not_kept)
        except RuntimeError:
            _say_not_kept("neither the package's folder nor your cache can be written")
        return dispatcher

    @property
    def _numba_type_(self) -> object:
        """What Numba asks of a global, so that one kernel can call another."""
        return self._compiled._numba_type_  # type: ignore[attr-defined]


def _say_once(topic: str, notice: str) -> None:
    if topic not in _said:
        _said.add(topic)
        for listener in listeners or [logging.getLogger(__name__).warning]:
            listener(notice)


def _say_not_kept(cause: str) -> None:
    _say_once(
        "not kept",
        f"The compiled code cannot be kept ({cause}), so each start will compile it again. "
        "Make room, or set NUMBA_CACHE_DIR to a folder of your own.",
    )


@cache
def _watch_the_compiler() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: event.Event) -> None:
            module = started.data["dispatcher"].py_func.__module__
            if module.startswith(__name__.partition(".")[0]):
                _say_once("compiling", NOTICE)

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())
