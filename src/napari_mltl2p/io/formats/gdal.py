"""The rasters that GDAL decodes: GeoTIFF, PDS4, ISIS 3, ESRI's, ERDAS's and JPEG 2000."""

import dataclasses
import json
import logging
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..conventions.bands import describe_bands
from ..conventions.dimensions import roles
from ..conventions.variables import Variable
from ..lazy.sources import StoredArray
from ..lazy.views import Joined, Masked
from ..lazy.window import Key, Sliceable, Window, spans
from ..model.axes import PICTURE_BANDS
from ..model.crs import with_code
from ..model.errors import FileError, warn
from ..model.georeference import Georeference
from ..model.text import units_of, wavelengths_in
from ..sidecars.record import ATTRIBUTE, keep_beside
from ..sidecars.stored import DATA_UNITS, Metadata
from .aliases import in_unicode, real_name
from .candidate import Candidate

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter as Dataset

RPC_SCALARS = [
    f"{name}_{kind}"
    for kind in ("OFF", "SCALE")
    for name in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
]
RPC_SERIES = [f"{name}_{kind}_COEFF" for name in ("LINE", "SAMP") for kind in ("NUM", "DEN")]
BAND_ITEMS = {"wavelength": "wavelengths", "fwhm": "fwhm", "bbl": "good_bands"}
UPDATABLE = ("GTiff", "ISIS3", "PDS4", "EHdr", "HFA", "LAN")
LOSSY = ("jpeg", "webp", "lerc", "jxl")
FOLDED = "NETCDF_DIM_"
RUN_ROWS = 512  # a multiple of the usual heights of tiles, so that none is decoded twice
OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,  # by default it takes a twentieth of the machine's memory
    "GDAL_ONE_BIG_READ": "NO",  # a big read fills what a truncated file lacks with zeros
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # a label or a sidecar may name a URL
}
_opening = threading.Lock()  # warning filters are shared by all threads


@contextmanager
def opened(
    path: Path, driver: str, mode: str = "r", page: str = "", **more: object
) -> Iterator["Dataset"]:
    """A rasterio data set that keeps quiet about having no map position.

    `page` is GDAL's prefix for a TIFF's page.
    """
    import rasterio  # slow to import, and many cubes never need it

    logging.getLogger("rasterio").setLevel(logging.ERROR)
    unplaced = rasterio.errors.NotGeoreferencedWarning
    with rasterio.Env(**OPTIONS), in_unicode(path.absolute()) as name:
        with _opening, warnings.catch_warnings(action="ignore", category=unplaced):
            dataset = rasterio.open(f"{page}{name}" if page else name, mode, driver=driver, **more)
        with dataset:
            yield dataset


class RasterSource(StoredArray):
    """Values as (band, row, column)."""

    def __init__(
        self,
        path: Path,
        driver: str,
        shape: Sequence[int],
        dtype: DTypeLike,
        page: str = "",
        chunks: Sequence[int] | None = None,
        others: Sequence[Path] = (),
    ) -> None:
        super().__init__(path, shape, dtype, chunks, others)
        self.driver, self.page = driver, page

    def read(self, key: Key) -> np.ndarray:
        bands, rows, columns = spans(self.shape, key)
        values = np.empty((len(bands), len(rows), len(columns)), self.dtype)
        with opened(self.path, self.driver, page=self.page) as dataset:
            # GDAL would resample for a step, so rows are read in runs and thinned here.
            for _, group in groupby(rows, lambda row: row // RUN_ROWS):
                run = list(group)
                window = (run[0], run[-1] + 1), (columns[0], columns[-1] + 1)
                part = self.fetch(dataset, [band + 1 for band in bands], window)
                at = rows.index(run[0])
                values[:, at : at + len(run)] = part[:, :: rows.step, :: columns.step]
        return values

    def fetch(self, dataset: "Dataset", bands: list[int], window: tuple) -> np.ndarray:
        return dataset.read(bands, window=window)

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        bands, *grid = spans(self.shape, key)
        with _updating(self.path, self.driver, self.page) as dataset:
            window = tuple((span.start, span.stop) for span in grid)
            dataset.write(values, [band + 1 for band in bands], window=window)
            is_lossy = str(dataset.profile.get("compress")).startswith(LOSSY)
        # GDAL writes as it closes a file, and only logs a failure there.
        if not (np.array_equal(self.read(key), values, equal_nan=True) or is_lossy):
            raise OSError("the values did not reach the file")
        if is_lossy:
            warn(
                f"{self.path.name} keeps its compression, which may change the new values a little."
            )


class MaskSource(RasterSource):
    """GDAL's masks, which are 0 where a value is missing."""

    def fetch(self, dataset: "Dataset", bands: list[int], window: tuple) -> np.ndarray:
        is_shared = "per_dataset" in _flags(dataset)
        return dataset.read_masks(bands[:1] if is_shared else bands, window=window)


def find(path: Path, driver: str) -> list[Candidate]:
    """The cube in a raster whose values may lie in another file."""
    cube = raster(path, driver)
    try:  # GDAL notices a short file only when it gets there
        cube.array[-1, -1, -1]
    except FileError as error:
        names = " and ".join(file.name for file in cube.files)
        raise FileError(f"{path} is truncated or damaged. Copy {names} again.") from error
    return [cube]


def raster(path: Path, driver: str, stored: Sliceable | None = None) -> Candidate:
    """A raster with its masks applied. `stored` is its values, if they can be had without GDAL."""
    with opened(path, driver) as dataset:
        if not dataset.count or len(set(dataset.dtypes)) > 1:
            raise FileError(f"{path} holds no bands of one type. Export it with gdal_translate.")
        shape, dtype = (dataset.count, *dataset.shape), dataset.dtypes[0].partition("_")[0]
        files = tuple(dict.fromkeys([path.absolute(), *map(real_name, dataset.files)]))
        # QGIS rewrites an .aux.xml whenever it shows the raster.
        others = [file for file in files if not file.name.endswith((".aux.xml", ".ovr"))]
        source = RasterSource(path, driver, shape, dtype, "", _chunks(dataset), others)
        array = values = stored or source
        known = describe(dataset) | {"source_dtype": values.dtype.name}
        bands = list(range(dataset.count))
        mask: Sliceable | None = None
        if (alpha := _alpha(dataset, values)) is not None:
            bands.remove(alpha)
            array, mask = Joined([values], bands), Joined([values], [alpha] * len(bands))
        elif _has_mask(dataset):
            mask = MaskSource(path, driver, shape, "uint8")
        if mask:
            is_one = len(set(map(str, dataset.nodatavals))) == 1
            array = Masked(array, dataset.nodata if is_one else None, mask=mask)
            known["nodata"] = array.nodata
        known |= _describe_bands(dataset, bands)
        unspectral, along_bands = _netcdf_axis(dataset)
        known |= along_bands if known["wavelengths"] is None else {}
        tile = dataset.block_shapes[0] if dataset.profile.get("tiled") else None
    sign = partial(_sign, path, driver) if driver in UPDATABLE else None
    cube = Candidate("bands", Window(array), "brc", lambda _: known, files=files, tile=tile)
    return dataclasses.replace(cube, sign=sign, unspectral=unspectral)


def _chunks(dataset: "Dataset") -> tuple[int, ...] | None:
    """What is compressed together, if anything is."""
    if not (dataset.profile.get("compress") or dataset.driver == "JP2OpenJPEG"):
        return None
    is_by_pixel = dataset.driver == "GTiff" and dataset.profile.get("interleave") == "pixel"
    return dataset.count if is_by_pixel else 1, *dataset.block_shapes[0]


def _netcdf_axis(dataset: "Dataset") -> tuple[str, Metadata]:
    """GDAL folds all of a NetCDF variable's other dimensions into bands. The name of one that is
    time or depth, and else the wavelengths."""
    tags, bands = dataset.tags(), [dataset.tags(band) for band in dataset.indexes]
    for key in (key for key in bands[0] if key.startswith(FOLDED)):
        name, values = key.removeprefix(FOLDED), np.array([band.get(key, "") for band in bands])
        own = {k.partition("#")[2]: v for k, v in tags.items() if k.startswith(f"{name}#")}
        axis = Variable(name, values, own, (name,))
        if len(set(values)) > 1 and roles(axis, [axis]) == "t":
            return name, {}
        if len(set(values)) == len(values):
            return "", describe_bands(Variable("", values, {}, (name,)), [axis], "b")
    return "", {}


def _flags(dataset: "Dataset") -> set[str]:
    return {flag.name for flag in dataset.mask_flag_enums[0]}


def _has_mask(dataset: "Dataset") -> bool:
    """Whether more is missing than one no-data value says."""
    differ = len(set(map(str, dataset.nodatavals))) > 1
    return differ or not _flags(dataset) & {"all_valid", "nodata", "alpha"}


def _alpha(dataset: "Dataset", values: Sliceable) -> int | None:
    for band in (at for at, kind in enumerate(dataset.colorinterp) if kind.name == "alpha"):
        # Many programs call any fourth band alpha, also one of measurements.
        middle = Window(values)[band, dataset.height // 2]
        if dataset.count > PICTURE_BANDS or np.unique(middle[middle != 0]).size <= 1:
            return band
    return None


def _updating(path: Path, driver: str, page: str = "") -> AbstractContextManager["Dataset"]:
    return opened(path, driver, "r+", page, IGNORE_COG_LAYOUT_BREAK="YES")


def _sign(path: Path, driver: str, record: str) -> None:
    from rasterio.enums import Resampling

    with opened(path, driver) as dataset:
        factors = dataset.overviews(1)
    if driver != "GTiff":
        keep_beside(path, record)
    if factors or driver == "GTiff":
        with _updating(path, driver) as dataset:
            dataset.update_tags(**{ATTRIBUTE: record})
            dataset.build_overviews(factors, Resampling.average)  # or they would show the stripes
        with opened(path, driver) as dataset:
            if ATTRIBUTE not in dataset.tags():
                raise OSError("the record did not reach the file")


def describe(dataset: "Dataset") -> Metadata:
    """What holds for all bands, world files and .aux.xml included."""
    tags = dataset.tags()
    shown = tuple(int(n) - 1 for n in re.findall(r"\d+", tags.get("default_bands", "")))
    unit, *others = set(dataset.units)
    return {
        "georeference": place_of(dataset),
        "nodata": dataset.nodata,
        "description": tags.get("description"),
        "record": json.loads(tags[ATTRIBUTE]) if ATTRIBUTE in tags else None,
        "default_bands": shown or None,
    } | ({"header": {DATA_UNITS: unit}} if unit and not others else {})


def _describe_bands(dataset: "Dataset", bands: list[int]) -> Metadata:
    listed = (dataset.tags(band + 1, "IMAGERY") | dataset.tags(band + 1) for band in bands)
    tags = [{key.lower(): text for key, text in band.items()} for band in listed]

    def each(key: str) -> list[float] | None:
        try:
            return [float(band[key]) for band in tags]
        except (KeyError, ValueError):
            return None

    known: Metadata = {name: each(key) for key, name in BAND_ITEMS.items()}
    known["fwhm"] = known["fwhm"] or each("bandwidth")
    spoken = dataset.tags() | tags[0]
    units = units_of(spoken.get("wavelength_units") or spoken.get("wavelength_unit"))
    own = (dataset.descriptions, dataset.scales, dataset.offsets)
    names, scales, offsets = ([values[band] for band in bands] for values in own)
    if known["wavelengths"] is None and each("central_wavelength_um"):
        known |= {"wavelengths": each("central_wavelength_um"), "fwhm": each("fwhm_um")}
        units = "µm"
    elif known["wavelengths"] is None and all(names):
        known["wavelengths"], units = wavelengths_in(names)
    return known | {
        "wavelength_units": units,
        "band_names": names if all(names) else None,
        "scale": scales if set(scales) != {1} else None,
        "offset": offsets if any(offsets) else None,
    }


def place_of(dataset: "Dataset") -> Georeference | None:
    """The map position of a rasterio data set."""
    points, points_crs = dataset.gcps
    crs = dataset.crs or points_crs
    place = Georeference(
        transform=None if dataset.transform.is_identity else tuple(dataset.transform[:6]),
        crs=crs.to_wkt() if crs else "",
        control_points=tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points),
        rpc={k: v for k, v in dataset.tags(ns="RPC").items() if k in RPC_SCALARS + RPC_SERIES},
    )
    return place if place.transform or place.control_points or place.rpc else None


@contextmanager
def one_pixel(place: Georeference, driver: str) -> Iterator[Path]:
    """A tiny file at this position, to see how GDAL words it."""
    from rasterio import Affine
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    # ENVI's WKT has no codes, and without one QGIS shows a well-known system as a custom one.
    crs = CRS.from_wkt(with_code(place.crs)) if place.crs else CRS()
    profile = {"crs": crs, "rpcs": place.rpc or None}
    if place.transform:
        profile["transform"] = Affine(*place.transform)
    elif place.control_points:
        profile["gcps"] = [GroundControlPoint(*point) for point in place.control_points]
    with scratch() as path:
        with opened(path, driver, "w", width=1, height=1, count=1, dtype="uint8", **profile):
            pass
        yield path


@contextmanager
def scratch() -> Iterator[Path]:
    """A name in a folder that goes when the block ends."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "pixel.img"
