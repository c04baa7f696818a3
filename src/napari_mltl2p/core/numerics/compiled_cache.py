"""Numba's cache on disk, made safe: what is stale or damaged is compiled again, and what cannot be
kept is still used."""

import hashlib
import inspect
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

from numba.core import caching, serialize

PACKAGE = __name__.partition(".")[0]


class Cache(caching.FunctionCache):
    """Of one function. `on_failure` is told why its code could not be kept."""

    def __init__(
        self, function: FunctionType, options: str, on_failure: Callable[[str], object]
    ) -> None:
        super().__init__(function)
        stamp = hashlib.sha256(b"".join([options.encode(), *ingredients(function)])).digest()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)
        self._on_failure = on_failure

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            self._on_failure(f"{self.cache_path}: {error.strerror}")


class _Files(caching.IndexDataCacheFile):
    """An index, and files of code. Each of those says what it is for and has zlib's checksum,
    since a full disk or a second process can leave the index pointing at the wrong one."""

    def save(self, key: object, data: object) -> None:
        super().save(key, zlib.compress(serialize.dumps((self._source_stamp, key, data)), 1))

    def load(self, key: object) -> object:
        with suppress(Exception):  # a damaged pickle can raise anything
            stamp, saved_key, data = pickle.loads(zlib.decompress(super().load(key)))
            if (stamp, saved_key) == (self._source_stamp, key):
                return data
        return None

    def _load_index(self) -> dict[object, str]:
        with suppress(Exception):
            return super()._load_index()
        return {}


def ingredients(function: FunctionType, callers: tuple[FunctionType, ...] = ()) -> Iterator[bytes]:
    """All that is compiled into a function: its file, the constants that it reads, and the same of
    the functions that it calls. Numba itself looks at the file alone."""
    yield Path(inspect.getfile(function)).read_bytes()
    for name in sorted(set(_names(function.__code__)) & function.__globals__.keys()):
        value = inspect.unwrap(function.__globals__[name])
        if isinstance(value, ModuleType):
            if value.__name__.startswith(PACKAGE):
                yield Path(inspect.getfile(value)).read_bytes()
        elif not callable(value):
            yield pickle.dumps(value)
        elif isinstance(value, FunctionType) and value not in (function, *callers):
            yield from ingredients(value, (function, *callers))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
