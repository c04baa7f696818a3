"""Marks in files: versioned JSON, with each mask packed into bits and deflated."""

import base64
import json
import os
import zlib
from dataclasses import asdict
from math import prod
from pathlib import Path

from .core.inputs.marks import BAD, KEEP, UNMARKED, Mark, Marks, Span
from .core.inputs.rulings import KINDS, Ruling, Subject
from .io.model.errors import FileError
from .io.model.text import size_text
from .io.sidecars.record import release
from .io.writing.atomic import replacing

FORMAT, VERSION = "mltl2p-marks", 2
SUFFIX = ".marks.json"
VERDICTS = {BAD: "bad", KEEP: "keep", UNMARKED: "unmarked"}
RULINGS = "reject", "accept"
FAMILIES = "", "columns", "rows", "slanted"
LARGEST = 500 * 10**6  # bytes, of a file and of its masks' bits


def save_marks(path: str | os.PathLike[str], marks: Marks, *, overwrite: bool = False) -> None:
    """Write marks, with the size and origin of their cube."""
    parts = [
        {
            "verdict": VERDICTS[part.verdict],
            "box": part.box,
            "mask_shape": part.shape,
            "mask": base64.b64encode(zlib.compress(part.bits)).decode(),
        }
        for part in marks.parts
    ]
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "made_by": release(),
        "shape": marks.shape,
        "origin": marks.origin,
        "skipped_bands": marks.skipped,
        "marks": parts,
        "corrections": [
            {"verdict": RULINGS[accepted], **asdict(subject)} for subject, accepted in marks.rulings
        ],
    }
    with replacing(Path(path).expanduser(), overwrite=overwrite) as draft:
        draft.write_text(json.dumps(fields) + "\n", "utf-8")


def load_marks(path: str | os.PathLike[str]) -> Marks:
    """Read saved marks. `Marks.lined_up` fits them to a crop."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give a file of saved marks.")
    if path.stat().st_size > LARGEST:
        raise FileError(f"{path} is over {size_text(LARGEST)}, too large for a file of marks.")
    try:
        fields = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise FileError(f"{path} holds no marks, or is cut short. Give a file from Save marks.")
    if isinstance(version := fields.get("version"), int) and version > VERSION:
        raise FileError(
            f"{path} has version {version}, and this release reads up to {VERSION}. "
            "Upgrade napari-mltl2p."
        )
    try:
        parts: list[Mark] = []
        room = LARGEST
        for part in fields["marks"]:
            parts.append(
                _mark(part["verdict"], part["box"], part["mask_shape"], part["mask"], room)
            )
            room -= len(parts[-1].bits)
        shape, origin = _numbers(fields["shape"], 3, 1), _numbers(fields["origin"], 3)
        rulings = tuple(
            _ruling(**entry) for entry in fields.get("corrections", ())
        )  # from version 2
        marks = Marks(shape, origin, tuple(parts), name=path.name, rulings=rulings)
        return marks.with_skipped(fields["skipped_bands"])
    except (KeyError, TypeError, ValueError, zlib.error):
        raise FileError(f"{path} is damaged: its marks do not add up. Save them again.") from None


def _mark(
    verdict: str, box: list[list[int] | None], sizes: list[int], mask: str, room: int
) -> Mark:
    shape, spans = _numbers(sizes, 3, 1), list[Span]()
    for span, size in zip(box, shape, strict=True):
        start, stop = (0, 1) if span is None else _numbers(span, 2)
        if start >= stop or size not in (1, stop - start):
            raise ValueError("The mask does not broadcast to its box.")
        spans.append(None if span is None else (start, stop))
    expected = shape[0] * -(-prod(shape[1:]) // 8)
    if expected > room:
        raise ValueError("The mask is too large.")
    stream = zlib.decompressobj()
    bits = stream.decompress(base64.b64decode(mask, validate=True), expected + 1)
    if len(bits) != expected or not stream.eof:
        raise ValueError("The mask is not of its shape.")
    return Mark({name: v for v, name in VERDICTS.items()}[verdict], tuple(spans), shape, bits)


def _ruling(
    verdict: str, kind: str, family: str, left: bool, ends: list[list[int]], bands: list[int]
) -> Ruling:
    if kind not in KINDS or family not in FAMILIES or type(left) is not bool:
        raise ValueError("There is no such correction.")
    pixels = tuple((row, column) for row, column in (_numbers(end, 2) for end in ends))
    if len(pixels) != 2 * bool(bands):
        raise ValueError("A lone line has two ends and some bands, and a family neither.")
    subject = Subject(kind, family, left, pixels, _numbers(bands, len(bands)))
    return Ruling(subject, bool(RULINGS.index(verdict)))


def _numbers(values: list[int], count: int, least: int = 0) -> tuple[int, ...]:
    if len(values) != count or not all(type(n) is int and least <= n < 2**31 for n in values):
        raise ValueError(f"These are not {count} whole numbers.")
    return tuple(values)
