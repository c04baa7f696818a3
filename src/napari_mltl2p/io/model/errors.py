"""Errors that name the file and the cause."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

_is_quiet = ContextVar("is_quiet", default=False)


class FileError(ValueError):
    """A file cannot be used as asked. The message starts with its name."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into a FileError."""
    try:
        yield
    except (FileError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = error.__cause__ or error  # rasterio's own message only points to GDAL's
        raise FileError(
            f"{path} cannot be read ({str(cause) or type(cause).__name__}). "
            "It may be damaged or cut short: copy or export it again."
        ) from error


def require_size(path: Path, expected: int, according_to: str = "its header") -> None:
    """Refuse a file that is shorter than it should be."""
    if (actual := path.stat().st_size) < expected:
        raise FileError(
            f"{path} is truncated: {according_to} calls for {expected} bytes, "
            f"but it holds {actual}. Copy it again, or correct the header."
        )


def extra(module: str, name: str, reason: str) -> ModuleType:
    """A library that one of this package's extras brings."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FileError(
            f"{reason}, which needs {module.partition('.')[0]}. "
            f'Install it with: pip install "napari-mltl2p[{name}]"'
        ) from None


def warn(message: str) -> None:
    """Tell the user of something that was assumed, or left out."""
    if not _is_quiet.get():
        warnings.warn(message, stacklevel=2)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread, for what the user has been told or need not be."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def explain(error: BaseException) -> str:
    """An error as a line for the user, without Python's trimmings."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    if isinstance(error, ValueError | OSError | MemoryError):
        return str(error) or "There is not enough memory."
    return f"Unexpected {type(error).__name__}: {error}"
