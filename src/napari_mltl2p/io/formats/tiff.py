"""TIFF and GeoTIFF: bands as samples of one page, or one page a band."""

import dataclasses
import json
import logging
import re
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage, TiffPageSeries

from ..lazy.sources import Blocks, RawSource, WholeSource, write_raw
from ..lazy.views import Stack
from ..lazy.window import Sliceable, Window
from ..model.axes import PICTURE_BANDS, Certainty, guess_axes
from ..model.cube import Cube
from ..model.errors import FileError, blaming, require_size, warn
from ..model.text import UNIT_NAMES, units_of, wavelengths_in
from ..sidecars.record import ATTRIBUTE, keep_beside
from ..sidecars.stored import DATA_UNITS, Metadata, flag_attributes, given
from . import envi, gdal
from .candidate import Candidate
from .envi_files import data_files_of, header_of

GDAL_METADATA, GDAL_NODATA = 42112, 42113
GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
STRIP_BYTES = 2**18
CLASSIC_LIMIT = 2**32 - 2**26
SOFTWARE = "napari-mltl2p"
# JPEG 2000, PNG, JPEG XR and JPEG XL, which microscopes use and rasterio's GDAL lacks.
NOT_IN_GDAL = (33003, 33004, 33005, 34712, 34933, 22610, 34934, 50002, 52546)
# None, LZW, JPEG, Deflate, PackBits, LERC, LZMA, zstd and WebP. Writing old JPEG crashes GDAL.
REWRITABLE = (1, 5, 7, 8, 32946, 32773, 34887, 34925, 50000, 50001)
BAND_AXES = "ECSIQZT"  # in tifffile's letters, the likeliest first

# What tifffile logs about a damaged file is raised here, in plainer words.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def find(path: Path) -> list[Candidate]:
    """The cubes in a TIFF; overviews and masks are not among them."""
    with TiffFile(path) as file:
        pages = [page for page in _whole_pages(path, file) if not (page.is_reduced or page.is_mask)]
        is_labelled = file.is_ome or file.is_imagej or file.is_shaped
        stacks = [s for s in file.series if s.size > s.keyframe.size] if is_labelled else []
        found = [_stack(path, file, series) for series in stacks] or _unlabelled(path, pages)
        found = _if_rewritable(found, pages)
    if not found:
        raise FileError(
            f"{path} holds one band, not a cube. If each band is a file, open the folder."
        )
    return [_with_header(path, cube) for cube in found]


def first_page(path: Path) -> Candidate:
    """The first image of a TIFF, even if it is one band."""
    with TiffFile(path) as file:
        page = _whole_pages(path, file)[0]
        (cube,) = _if_rewritable([_geotiff(path, page)], [page])
    return _with_header(path, cube)


def is_one_band(path: Path) -> bool:
    """Whether a file is a TIFF of a single band. Its values are not read."""
    return len(_shape(path)) == 2


def is_picture(path: Path) -> bool:
    """Whether a file is a TIFF of so few bands that it may be one, saved in colour."""
    return len(shape := _shape(path)) == 3 and min(shape) <= PICTURE_BANDS


def _shape(path: Path) -> tuple[int, ...]:
    """That of a TIFF's only image; empty for any other file."""
    try:
        with blaming(path), TiffFile(path) as file:
            _listed_pages(path, file)  # `series` would not end if they ran in a circle
            return file.series[0].shape if len(file.series) == 1 else ()
    except (FileError, OSError):
        return ()


def own_header(path: Path) -> Path | None:
    """The ENVI header that says it describes this TIFF."""
    header, fields = _header(path)
    return header if envi.describes_tiff(fields) else None


def _if_rewritable(found: list[Candidate], pages: list[TiffPage]) -> list[Candidate]:
    is_rewritable = all(page.compression in REWRITABLE for page in pages)
    return found if is_rewritable else [dataclasses.replace(cube, sign=None) for cube in found]


def _unlabelled(path: Path, pages: list[TiffPage]) -> list[Candidate]:
    """Each page of several bands, and each run of like pages of one."""
    found, groups = [], dict[object, list[TiffPage]]()
    for page in pages:
        if page.samplesperpixel == 1 and page.software != SOFTWARE:
            groups.setdefault((page.shape, page.dtype), []).append(page)
        elif page.index == 0:
            found.append(_geotiff(path, page))
        else:
            found.append(Candidate(f"page{page.index + 1}", _bands(page), "brc", lambda _: {}))
    for group in (group for group in groups.values() if len(group) > 1):
        found.append(_pages(path, "pages", Window(Stack([*map(_values, group)])), "brc"))
    return found


def _stack(path: Path, file: TiffFile, series: TiffPageSeries) -> Candidate:
    """An OME, ImageJ or tifffile stack, which names its axes."""
    letters, shape = series.axes, series.shape
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(file.byteorder)
        array: Sliceable = RawSource(path, shape, dtype, series.dataoffset)
    else:
        pages = [page.aspage() for page in series.pages if page is not None]
        if len(pages) * series.keyframe.size != series.size:
            raise FileError(f"{path} lacks planes that it lists. Put all of its files together.")
        arrays = [*map(_values, pages)]
        for size in reversed(shape[: len(shape) - series.keyframe.ndim]):
            arrays = [Stack(arrays[at : at + size]) for at in range(0, len(arrays), size)]
        (array,) = arrays
    band = next((letters.rindex(letter) for letter in BAND_AXES if letter in letters), 0)
    axes = (band, letters.index("Y"), letters.index("X"))
    names = [tifffile.TIFF.AXES_NAMES.get(letter, letter) for letter in letters]
    number = file.series.index(series)
    cube = _pages(path, f"pages{number + 1 if number else ''}", Window(array, axes), "brc")
    # tifffile writes any array as pages of its last two axes, whatever those mean.
    order, certainty = guess_axes(shape, 0) if letters == "QYX" else ("brc", Certainty.KNOWN)
    return dataclasses.replace(
        cube.amended(**_channels(file, number, shape[band])),
        axes=order,
        certainty=Certainty.ASSUMED if letters[band] == "Z" else certainty,  # ImageJ's default
        further={
            name if name not in names[:at] else f"{name}{at}": at
            for at, name in enumerate(names)
            if at not in axes
        },
        unspectral=names[band] if letters[band] in ("TZ" if file.is_ome else "T") else "",
        sign=None if series.is_multifile else cube.sign,
    )


def _channels(file: TiffFile, image: int, count: int) -> Metadata:
    """The names and wavelengths of the bands, from OME's channels or ImageJ's labels."""
    channels, sizes = [], None
    if file.ome_metadata:
        images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")
        channels = [channel.attrib for channel in images[image].iterfind(".//{*}Channel")]
        sizes = images[image].find("{*}Pixels[@PhysicalSizeX]")
    names = (file.imagej_metadata or {}).get("Labels") or [c.get("Name") for c in channels]
    known: Metadata = {} if sizes is None else {"left_behind": ("OME pixel size",)}
    if len(names) >= count and all(names):
        known["band_names"] = names[:count]
        known["wavelengths"], known["wavelength_units"] = wavelengths_in(names[:count])
    for kind in ("ExcitationWavelength", "EmissionWavelength"):
        if len(values := [c[kind] for c in channels if kind in c]) == count == len(set(values)):
            known["wavelengths"] = np.array(values, float)
            known["wavelength_units"] = units_of(channels[0].get(f"{kind}Unit", "nm"))
    return known


def _pages(path: Path, name: str, array: Window, axes: str) -> Candidate:
    """Pages as a cube. GDAL sees only the first, and gives what holds for all."""

    def describe(_: str) -> Metadata:
        try:
            with gdal.opened(path, "GTiff") as dataset:
                return gdal.describe(dataset)
        except (OSError, ValueError) as error:
            warn(f"{path}: any map position or no-data value cannot be read ({error}).")
            return {}

    return Candidate(name, array, axes, describe, files=(path,), sign=partial(keep_beside, path))


def _geotiff(path: Path, page: TiffPage) -> Candidate:
    if page.compression in NOT_IN_GDAL:
        cube = _pages(path, "", _bands(page), "brc")
    else:  # plain values are read several times faster without GDAL
        cube = gdal.raster(path, "GTiff", _bands(page) if page.is_final else None)
    known = cube.describe("brc")
    array, axes = cube.array, "brc"
    if page.axes == "YXS":  # `axes` is the order in the file
        array, axes = array.transpose((1, 2, 0)), "rcb"
    return dataclasses.replace(cube, name="page1", array=array, axes=axes, describe=lambda _: known)


def _values(page: TiffPage) -> Sliceable:
    """A page in its own shape."""
    path = Path(page.parent.filehandle.path)
    if page.dtype is None:
        raise FileError(f"{path} holds values of {page.bitspersample} bits, which are not read.")
    if page.is_final:
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        return RawSource(path, page.shape, dtype, page.dataoffsets[0])
    if page.compression in NOT_IN_GDAL:
        load = partial(tifffile.imread, path, key=page.index)
        return WholeSource(path, page.shape, page.dtype, load)
    shape = (page.samplesperpixel, page.imagelength, page.imagewidth)
    prefix = f"GTIFF_DIR:off:{page.offset}:"
    together = 1 if page.axes.startswith("S") else shape[0]
    chunks = (together, page.tilelength or page.rowsperstrip, page.tilewidth or shape[2])
    source = gdal.RasterSource(path, "GTiff", shape, page.dtype, prefix, chunks)
    return Window(source, ["SYX".index(letter) for letter in page.axes])


def _bands(page: TiffPage) -> Window:
    """A page as (band, row, column)."""
    if page.ndim == 2:
        return Window(Stack([_values(page)]))
    return Window(_values(page), [page.axes.index(letter) for letter in "SYX"])


def _header(path: Path) -> tuple[Path | None, dict[str, str]]:
    with suppress(FileError):  # some other file's header
        if (header := header_of(path)) and header.is_file():
            return header, envi.read_header(header)[0]
    return None, {}


def _with_header(path: Path, cube: Candidate) -> Candidate:
    """With what an ENVI header adds, if it says that it is the TIFF's or can be nothing else's."""
    header, fields = _header(path)
    sizes = [str(cube.array.shape[cube.axes.index(letter)]) for letter in "rcb"]
    fits = sizes == [fields.get(name) for name in ("lines", "samples", "bands")]
    if not (header and (envi.describes_tiff(fields) or (fits and not data_files_of(header)))):
        return cube

    def describe(axes: str) -> Metadata:
        if not envi.describes_tiff(fields):
            warn(f"{header} has no data file of its own, and is taken to describe {path.name}.")
        own, beside = given(cube.describe(axes)), envi.describe(fields, header)
        return beside | own | {"header": beside["header"] | own.get("header", {})}

    return dataclasses.replace(cube, describe=describe, files=(*(cube.files or [path]), header))


def _listed_pages(path: Path, file: TiffFile) -> list[TiffPage]:
    found: dict[int, TiffPage] = {}
    for page in file.pages:
        if page.offset in found:  # tifffile would go round for ever
            raise FileError(f"{path} is damaged: its pages run in a circle. Export it again.")
        found[page.offset] = page.aspage()
    return list(found.values())


def _whole_pages(path: Path, file: TiffFile) -> list[TiffPage]:
    if not (pages := _listed_pages(path, file)):
        raise FileError(f"{path} is truncated: it ends before its first image. Copy it again.")
    ends = (np.add(page.dataoffsets, page.databytecounts).max() for page in pages)
    require_size(path, int(max(ends)))
    # tifffile stops quietly at a page that lies beyond the end, which would lose bands.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    link = file.filehandle.read(file.tiff.offsetsize)
    if following := struct.unpack(file.tiff.offsetformat, link)[0]:
        require_size(path, following + 64, f"page {len(pages) + 1}")
    return pages


def position(cube: Cube) -> tuple[list[tuple], bytes]:
    """The tags for a map position, and the .aux.xml that GDAL needs for what they cannot say."""
    if not cube.georeference:
        return [], b""
    with gdal.one_pixel(cube.georeference, "GTiff") as path, TiffFile(path) as file:
        tags = [file.pages.first.tags.get(code) for code in GEO_TAGS]
        sidecar = b"".join(map(Path.read_bytes, path.parent.glob("*.aux.xml")))
        return [tag.astuple() for tag in tags if tag], sidecar


def write(path: Path, cube: Cube, blocks: Blocks, geo_tags: list[tuple]) -> None:
    """Write one page with a plane for each band, which is what GDAL takes for bands."""
    rows, columns, bands = cube.data.shape
    dtype = cube.data.dtype
    tags: list[tuple] = [(GDAL_METADATA, "s", 0, _gdal_metadata(cube), True)]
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
        extratags=tags + geo_tags,
        returnoffset=True,
    )
    assert placed is not None
    with path.open("r+b") as file:
        file.seek(placed[0])
        write_raw(file, rows, (2, 0, 1), blocks)


def _gdal_metadata(cube: Cube) -> bytes:
    root = ElementTree.Element("GDALMetadata")

    def add(name: str, value: object, **attributes: str) -> None:
        # GDAL unescapes twice, and XML has no place for control characters.
        text = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", " ", str(value)).replace("&", "&amp;")
        ElementTree.SubElement(root, "Item", {"name": name} | attributes).text = text

    if cube.description:
        add("description", cube.description)
    if cube.record:
        add(ATTRIBUTE, json.dumps(cube.record))
    if cube.default_bands:
        add("default_bands", ", ".join(str(band + 1) for band in cube.default_bands))
    for name, value in flag_attributes(cube.metadata, cube.data.dtype).items():
        add(name, " ".join(map(str, np.atleast_1d(value))))
    units, nanometres = cube.wavelength_units, cube.nanometres
    for band in range(cube.data.shape[2]):
        sample = str(band)
        for key, name in gdal.BAND_ITEMS.items():
            if (values := getattr(cube, name)) is not None:
                add(key, values[band].item() * 1, sample=sample)
        if units:
            add("wavelength_units", UNIT_NAMES.get(units, units), sample=sample)
        if unit := cube.header.get(DATA_UNITS):
            add("UNITTYPE", unit, sample=sample, role="unittype")
        if nanometres is not None:
            add("CENTRAL_WAVELENGTH_UM", nanometres[band] / 1000, sample=sample, domain="IMAGERY")
        for role, name in (("scale", "scale"), ("offset", "offset"), ("description", "band_names")):
            if (values := getattr(cube, name)) is not None:
                add(role.upper(), values[band], sample=sample, role=role)
    return ElementTree.tostring(root, encoding="utf-8")
