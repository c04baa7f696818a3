"""TIFF and GeoTIFF: bands as samples of one page, or one page a band."""

import itertools
import json
import logging
import re
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from . import envi, gdal
from .candidate import Candidate, Certainty, guess_axes, with_bands_at
from .cube import Cube
from .envi_files import header_of
from .errors import FileError, require_size
from .sources import Blocks, Key, RawSource, Source, write_raw
from .text import UNIT_NAMES, units_of, wavelengths_in
from .window import Window

GDAL_METADATA, GDAL_NODATA = 42112, 42113
STRIP_BYTES = 2**18
CLASSIC_LIMIT = 2**32 - 2**26
SOFTWARE = "napari-mltl2p"
RECORD = "mltl2p_record"
BAND_ITEMS = {"wavelength": "wavelengths", "fwhm": "fwhm", "bbl": "good_bands"}

# What tifffile logs about a damaged file is raised here, in plainer words.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


class PagesSource(Source):
    """Like pages as (page, plane, row, column, sample). Only the tiles asked for are decoded."""

    def __init__(self, path: Path, pages: Sequence[Any]) -> None:
        planes, _, rows, columns, samples = pages[0].shaped
        super().__init__(path, (len(pages), planes, rows, columns, samples), pages[0].dtype)
        self.indices = [page.index for page in pages]

    def read(self, key: Key) -> np.ndarray:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([len(span) for span in spans], self.dtype)
        with tifffile.TiffFile(self.path) as file:
            for into, index in zip(values, self.indices[key[0]], strict=True):
                self._read_page(file.pages[index].aspage(), spans[1:4], key[4], into)
        return values

    def _read_page(self, page: Any, spans: list[range], samples: slice, into: np.ndarray) -> None:
        height = page.tilelength or min(page.rowsperstrip, page.imagelength)
        width = page.tilewidth or page.imagewidth
        down, across = -(-page.imagelength // height), -(-page.imagewidth // width)
        for (at, plane), (i, rows, of_rows), (j, columns, of_columns) in itertools.product(
            enumerate(spans[0]), _by_tile(spans[1], height), _by_tile(spans[2], width)
        ):
            index = (plane * down + i) * across + j
            if not page.databytecounts[index]:  # GDAL leaves empty tiles out
                into[at, rows, columns] = page.nodata
                continue
            page.parent.filehandle.seek(page.dataoffsets[index])
            packed = page.parent.filehandle.read(page.databytecounts[index])
            tile = page.decode(packed, index, jpegtables=page.jpegtables)[0]
            into[at, rows, columns] = tile[0, of_rows, of_columns, samples]


def _by_tile(span: range, size: int) -> list[tuple[int, slice, slice]]:
    """Each tile that `span` meets, with that part as a slice of the span and of the tile."""
    parts = []
    for tile, group in itertools.groupby(span, lambda at: at // size):
        inside = list(group)
        first = span.index(inside[0])
        of_tile = slice(inside[0] % size, inside[-1] % size + 1, span.step)
        parts.append((tile, slice(first, first + len(inside)), of_tile))
    return parts


def find(path: Path) -> list[Candidate]:
    """The cubes in a TIFF; overviews and masks are not among them."""
    with tifffile.TiffFile(path) as file:
        groups: dict[Any, list[Any]] = {}
        for page in _whole_pages(path, file):
            if not (page.is_reduced or page.is_mask):
                groups.setdefault((page.shaped, page.dtype), []).append(page)
        if file.is_imagej and len(file.pages) == 1 and file.series[0].axes[0] in "ZCTI":
            stack = file.series[0]  # ImageJ lists only the first page of a very large stack
            dtype = stack.dtype.newbyteorder(file.byteorder)
            raw = RawSource(path, stack.shape, dtype, file.pages.first.dataoffsets[0])
            return [Candidate("pages", Window(raw), "brc", lambda _: {})]
        unlabelled = file.is_shaped and file.series[0].axes == "QYX"
        found = [
            candidate
            for pages in groups.values()
            for candidate in _candidates(path, pages, unlabelled)
        ]
    if not found:
        raise FileError(
            f"{path} holds one band, not a cube. If each band is a file, open the folder."
        )
    return found


def _whole_pages(path: Path, file: tifffile.TiffFile) -> list[Any]:
    pages = [page.aspage() for page in file.pages]
    if not pages:
        raise FileError(f"{path} is truncated: it ends before its first image. Copy it again.")
    ends = (np.add(page.dataoffsets, page.databytecounts).max() for page in pages)
    require_size(path, int(max(ends)))
    # tifffile stops quietly at a page that lies beyond the end, which would lose bands.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    link = file.filehandle.read(file.tiff.offsetsize)
    if following := struct.unpack(file.tiff.offsetformat, link)[0]:
        require_size(path, following + 64, f"page {len(pages) + 1}")
    return pages


def _candidates(path: Path, pages: list[Any], unlabelled: bool) -> list[Candidate]:
    first = pages[0]
    if first.samplesperpixel == 1:
        if len(pages) == 1 and first.software != SOFTWARE:
            return []
        stack = Window(PagesSource(path, pages), (0, 2, 3))
        # tifffile writes any array as pages of its last two axes, whatever those mean.
        axes, sure = guess_axes(stack.shape, 0) if unlabelled else ("brc", Certainty.KNOWN)
        return [Candidate("pages", stack, axes, lambda _: describe(path, len(pages) == 1), sure)]
    found = []
    planar = first.shaped[0] > 1
    for page in pages:
        if page.is_final:
            dtype = page.dtype.newbyteorder(page.parent.byteorder)
            array = Window(RawSource(path, page.shape, dtype, page.dataoffsets[0]))
        else:
            array = Window(PagesSource(path, [page]), (1, 2, 3) if planar else (2, 3, 4))
        known = describe(path) if page.index == 0 else {}
        axes = with_bands_at(0 if planar else 2)
        found.append(Candidate(f"page{page.index + 1}", array, axes, lambda _, k=known: k))  # type: ignore[misc]
    return found


def describe(path: Path, bands: bool = True) -> dict[str, Any]:
    """The metadata as GDAL sees it, world files and .aux.xml included, and an ENVI header's."""
    known: dict[str, Any] = {}
    if (header := header_of(path)) and header.is_file():
        try:
            fields = envi.read_header(header)
            known = envi.describe(fields, header) if envi.describes_tiff(fields) else {}
        except FileError:  # some other file's header
            pass
    try:
        own = _gdal_view(path, bands)
    except (OSError, ValueError) as error:
        warnings.warn(
            f"{path}: its metadata cannot be read, and is left out ({error}).", stacklevel=2
        )
        return known
    return known | {name: value for name, value in own.items() if value is not None}


def _gdal_view(path: Path, bands: bool) -> dict[str, Any]:
    with gdal.opened(path, "GTiff") as dataset:
        tags = dataset.tags()
        return {
            "georeference": gdal.place_of(dataset),
            "nodata": dataset.nodata,
            "description": tags.get("description"),
            "record": json.loads(tags[RECORD]) if RECORD in tags else None,
            "default_bands": tuple(
                int(n) - 1 for n in re.findall(r"\d+", tags.get("default_bands", ""))
            )
            or None,
            **(_band_metadata(dataset) if bands else {}),
        }


def _band_metadata(dataset: Any) -> dict[str, Any]:
    tags = [
        {
            key.lower(): text
            for key, text in (dataset.tags(band, "IMAGERY") | dataset.tags(band)).items()
        }
        for band in dataset.indexes
    ]

    def each(key: str) -> list[float] | None:
        try:
            return [float(band[key]) for band in tags]
        except (KeyError, ValueError):
            return None

    known: dict[str, Any] = {name: each(key) for key, name in BAND_ITEMS.items()}
    units = units_of(tags[0].get("wavelength_units") or dataset.tags().get("wavelength_units"))
    names = list(dataset.descriptions) if all(dataset.descriptions) else None
    if known["wavelengths"] is None and each("central_wavelength_um"):
        known |= {"wavelengths": each("central_wavelength_um"), "fwhm": each("fwhm_um")}
        units = "µm"
    elif known["wavelengths"] is None and names:
        known["wavelengths"], units = wavelengths_in(names)
    return known | {
        "wavelength_units": units,
        "band_names": names,
        "scale": dataset.scales if set(dataset.scales) != {1} else None,
        "offset": dataset.offsets if any(dataset.offsets) else None,
    }


def write(path: Path, cube: Cube, blocks: Blocks) -> None:
    """Write one page with a plane for each band, which is what GDAL takes for bands."""
    rows, columns, bands = cube.data.shape
    dtype = cube.data.dtype
    tags: list[Any] = [(GDAL_METADATA, "s", 0, _gdal_metadata(cube), True)]
    if cube.nodata is not None:
        tags.append((GDAL_NODATA, "s", 0, f"{cube.nodata:.17g}", True))
    placed = tifffile.imwrite(
        path,
        shape=(bands, rows, columns) if bands > 1 else (rows, columns),
        dtype=dtype,
        byteorder="<",
        bigtiff=rows * columns * bands * dtype.itemsize > CLASSIC_LIMIT,
        photometric="minisblack",
        planarconfig="separate" if bands > 1 else None,
        rowsperstrip=max(1, STRIP_BYTES // (columns * dtype.itemsize)),
        metadata=None,
        software=SOFTWARE,
        extratags=tags + (gdal.to_tiff(cube.georeference) if cube.georeference else []),
        returnoffset=True,
    )
    assert placed is not None
    with path.open("r+b") as file:
        file.seek(placed[0])
        write_raw(file, rows, (2, 0, 1), blocks)


def _gdal_metadata(cube: Cube) -> bytes:
    root = ElementTree.Element("GDALMetadata")

    def add(name: str, value: Any, **attributes: str) -> None:
        # GDAL unescapes twice, and XML has no place for control characters.
        text = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", " ", str(value)).replace("&", "&amp;")
        ElementTree.SubElement(root, "Item", {"name": name} | attributes).text = text

    if cube.description:
        add("description", cube.description)
    if cube.record:
        add(RECORD, json.dumps(cube.record))
    if cube.default_bands:
        add("default_bands", ", ".join(str(band + 1) for band in cube.default_bands))
    units, nanometres = cube.wavelength_units, cube.nanometres
    for band in range(cube.data.shape[2]):
        sample = str(band)
        for key, name in BAND_ITEMS.items():
            if (values := getattr(cube, name)) is not None:
                add(key, values[band].item() * 1, sample=sample)
        if units:
            add("wavelength_units", UNIT_NAMES.get(units, units), sample=sample)
        if nanometres is not None:
            add("CENTRAL_WAVELENGTH_UM", nanometres[band] / 1000, sample=sample, domain="IMAGERY")
        for role, name in (("scale", "scale"), ("offset", "offset"), ("description", "band_names")):
            if (values := getattr(cube, name)) is not None:
                add(role.upper(), values[band], sample=sample, role=role)
    return ElementTree.tostring(root, encoding="utf-8")
