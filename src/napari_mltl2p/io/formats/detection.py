"""Which format a file is in. What it says it is counts for more than its name."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py

from ..model.errors import FileError
from ..writing.atomic import aside, earlier_pair
from . import envi, envi_files, erdas, fits, gdal, hdf5, matlab, netcdf, npy, pds, tiff
from .candidate import Candidate
from .file_names import is_file

Finder = Callable[[Path], list[Candidate]]
START_BYTES = 2048
SIGNATURES: dict[bytes, Finder] = {
    rb"MATLAB": matlab.find,
    rb"CDF[\x01\x02]": netcdf.find,
    rb"II[*+]\0|MM\0[*+]": tiff.find,
    rb"\x93NUMPY": npy.find,
    rb"PK(\x03\x04|\x05\x06)": npy.find_in_archive,
    rb"SIMPLE  =": fits.find,
    rb"EHFA_HEADER_TAG": erdas.find,
    rb"\0\0\0\x0cjP  ": partial(gdal.find, driver="JP2OpenJPEG"),
}
# Raw data can start like these too, so an ENVI header comes first.
LABELS: dict[bytes, Finder] = {
    rb"\s*Object\s*=\s*IsisCube": pds.find_isis,
    rb"(?s).*((PDS|ODL)_VERSION_ID|\^QUBE)": pds.find,
    rb"(?s).*<(\w+:)?Product_Observational": pds.find_version_4,
    rb"HEAD(74|ER)": partial(gdal.find, driver="LAN"),
}
UNSUPPORTED = {
    rb"\x0e\x03\x13\x01": "HDF4, which is not read. Convert it with h4toh5 or gdal_translate",
    rb"CDF\x05": "NetCDF's CDF-5, which is not read. Convert it with nccopy -k nc4",
    rb"\x1f\x8b\x08": "compressed with gzip. Unpack it first",
    rb"(?s).{257}ustar": "a tar archive. Unpack it first",
    rb"(?s)\x89PNG|\xff\xd8\xff|BM.{4}\0{4}|P[25]\s": (
        "one picture, not a cube. If each band is a file, open the folder"
    ),
    rb'(?s)\s*\{.*"zarr_format"': "a part of a Zarr store. Open the store's folder",
    rb"\s*<VRTDataset": "a VRT, which could open anything. Convert it with gdal_translate",
    rb"version https://git-lfs": "only a pointer of Git LFS. Fetch the file with git lfs pull",
    rb"(?i)\s*<(!DOCTYPE )?html": "a web page, such as a login form. Download the file again",
}


def find(path: Path) -> list[Candidate]:
    """The arrays in a file that may be the cube."""
    is_header = path.suffix.lower() == ".hdr"
    is_data = path.suffix.lower() not in envi_files.OTHER_SUFFIXES
    header = path if is_header else envi_files.header_of(path) if is_data else None
    if header and earlier_pair(header):
        return envi.find(header, None if is_header else path)
    if not path.exists():
        cut = f" A save over it was cut off: see {aside(path).name}." if earlier_pair(path) else ""
        raise FileNotFoundError(f"There is no file {path}.{cut}")
    start = _start(path)
    if finder := _first(SIGNATURES, start) or (hdf5.find if h5py.is_hdf5(path) else None):
        return finder(path)
    if header:
        return _by_header(header, None if is_header else path)
    labels = (path.with_suffix(end) for end in (".lbl", ".LBL", ".xml", ".XML") if is_data)
    for label in filter(is_file, (path, *labels)):
        if finder := _first(LABELS, _start(label)):
            return finder(label)
    if cause := next((text for mark, text in UNSUPPORTED.items() if re.match(mark, start)), ""):
        raise FileError(f"{path} is {cause}.")
    if not start:
        raise FileError(f"{path} is empty.")
    raise FileError(
        f"{path} is in no format that is read (docs/formats.md lists them). If it is raw data, "
        f"put its header {path.stem}.hdr beside it, or open its label."
    )


def is_label(path: Path) -> bool:
    """Whether a file is the label of a PDS or ISIS raster."""
    return _first(LABELS, _start(path)) is not None


def _by_header(header: Path, data: Path | None) -> list[Candidate]:
    if re.search(rb"(?im)^\s*nrows\s+\d", _start(header)):  # ESRI's header has no equals signs
        return gdal.find(data or envi_files.data_of(header, 0), "EHdr")
    beside = (header.with_name(header.stem + end) for end in ("", ".tif", ".tiff", ".TIF"))
    image = None if data else next(filter(is_file, beside), None)
    if image and envi.describes_tiff(envi.read_header(header)[0]):
        return tiff.find(image)
    return envi.find(header, data)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def _first(finders: dict[bytes, Finder], start: bytes) -> Finder | None:
    return next((finder for mark, finder in finders.items() if re.match(mark, start)), None)
