"""A before and after picture, for machines with no display. Imports neither napari nor Qt."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from .. import lab, restore
from ..io.writing.atomic import replacing

SIDE, MARGIN, CAPTION = 384, 8, 30  # pixels


def write_picture(path: str | Path, data: ArrayLike | None = None) -> Path:
    """Restore a cube, or the striped sample, and write its most striped band as a PNG."""
    noisy = lab.indian_pines().striped if data is None else np.asarray(data)
    result = restore(noisy)
    band = int(np.nan_to_num(result.stripes).std(axis=(0, 1)).argmax())
    before, after, stripes = (cube[..., band] for cube in (noisy, result.clean, result.stripes))
    limits = np.nanpercentile(after, (0.5, 99.5))
    size = float(np.nanmax(np.abs(stripes))) or 1.0
    panes = {
        f"Before, band {band}": _grey(before, limits),
        "After: L": _grey(after, limits),
        "Stripes: S": _grey(stripes, np.array([-size, size])),
    }
    width, height = next(iter(panes.values())).size
    sheet = Image.new("L", (3 * (width + MARGIN) + MARGIN, height + CAPTION + MARGIN), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for place, (caption, pane) in enumerate(panes.items()):
        left = MARGIN + place * (width + MARGIN)
        pen.text((left, 6), caption, "black", font)
        sheet.paste(pane, (left, CAPTION))
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, overwrite=True) as temporary:
        sheet.save(temporary, "PNG")
    return path


def _grey(band: np.ndarray, limits: np.ndarray) -> Image.Image:
    levels = np.nan_to_num(np.interp(band, limits, (0, 255))).astype(np.uint8)
    zoom = SIDE / max(band.shape)
    rows, columns = (max(round(size * zoom), 1) for size in band.shape)
    return Image.fromarray(levels).resize((columns, rows), Image.Resampling.NEAREST)
