"""Small cubes and files that the tests of reading, writing and the command line share."""

import numpy as np
import rasterio
from rasterio.crs import CRS

from napari_mltl2p import Cube
from napari_mltl2p.io.model.georeference import Georeference

ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
STORED_ORDER = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
SUFFIXES = (".hdr", ".tif", ".mat", ".h5", ".npy")
CF_SUFFIXES = (".nc", ".zarr")
GRID = rasterio.Affine(30, 0, 500000, 0, -30, 4200000)


def counting(shape=(4, 5, 6), dtype="uint16"):
    """No two values are alike, so any mix-up of axes shows."""
    return np.arange(1, np.prod(shape) + 1).reshape(shape).astype(dtype)


def described(data=None):
    """A cube with every kind of metadata."""
    data = counting() if data is None else data
    bands = np.arange(data.shape[2])
    return Cube(
        data,
        400.5 + 10 * bands,
        wavelength_units="nm",
        fwhm=5 + bands / 4,
        nodata=7.0,
        scale=1e-4 * (1 + bands),
        offset=bands / 2,
        good_bands=bands != 2,
        band_names=[f"größe {{{band}}}, b" for band in bands],
        default_bands=(3, 2, 1),
        georeference=Georeference((30, 0, 366975, 0, -30, 5807085), CRS.from_epsg(32633).to_wkt()),
        description="Façade {north}\nbands = 99 & <more>",
    )


def scene(shape=(24, 28, 12), seed=0):
    """A smooth scene of two materials, and the same with noise and three stripes."""
    rows, columns, bands = (np.linspace(0, 1, size) for size in shape)
    share = (np.sin(5 * rows)[:, None] * np.cos(4 * columns))[..., None] / 2 + 0.5
    clean = (0.2 + 0.6 * (share * bands + (1 - share) * np.cos(bands))).astype("float32")
    noisy = clean + np.random.default_rng(seed).normal(0, 0.02, shape).astype("float32")
    noisy[:, [3, 11, 20], [2, 5, 9]] += 0.3
    return clean, noisy


def with_undeclared_fill(data):
    """A cube about which any restoration has a finding and a doubt."""
    data = data.copy()
    data[:6, :5] = -9999
    return data


def envi_header(data, interleave="bsq", more=""):
    rows, columns, bands = data.shape
    return (
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\n"
        f"data type = {ENVI_TYPES[data.dtype.str[1:]]}\ninterleave = {interleave}\n{more}"
    )


def write_envi(folder, data, interleave="bsq", more="", names=("cube.hdr", "cube.img"), skip=0):
    """Write ENVI without the package's own writer; returns the header."""
    header, raw = (folder / name for name in names)
    header.write_text(envi_header(data, interleave, more), "utf-8")
    raw.write_bytes(bytes(skip) + data.transpose(STORED_ORDER[interleave.lower()]).tobytes())
    return header


def write_raster(path, data, driver="GTiff", **options):
    """Write a cube, or one band, with GDAL."""
    bands = np.atleast_3d(data).transpose(2, 0, 1)
    profile = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"dtype": data.dtype, "crs": "EPSG:32633", "transform": GRID}
    with rasterio.open(path, "w", driver=driver, **profile | options) as file:
        file.write(bands)
    return path


def contents(folder):
    """Every file below a folder, by name."""
    files = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
