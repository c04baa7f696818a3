"""Detector profiles in files: versioned HDF5."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from .core.inputs.detector import ARRAYS, DetectorProfile
from .core.numerics.bend import Bend
from .io.model.errors import FileError, blaming
from .io.sidecars.record import release
from .io.writing.atomic import replacing, require_writable

FORMAT, VERSION = "mltl2p-detector", 2
SUFFIXES = (".h5", ".hdf5")
MOST_ELEMENTS = 2**26


def save_detector(
    path: str | os.PathLike[str], profile: DetectorProfile, *, overwrite: bool = False
) -> None:
    """Write a profile. If that fails or is killed, an earlier file stays whole."""
    path = Path(path).expanduser()
    require_savable_profile(path, overwrite)
    with replacing(path, overwrite=overwrite) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, made_by=release(), fibres=profile.fibres)
        file.attrs.update(origin=profile.origin, whole=profile.whole, digest=profile.digest)
        for name in ARRAYS:
            values = getattr(profile, name)
            values = values.astype(np.uint8) if values.dtype == bool else values
            file.create_dataset(name, data=values, compression="gzip", fletcher32=True)
        names = [name.encode(errors="replace") for name in profile.captures]
        file.create_dataset("captures", data=np.array(names, h5py.string_dtype()))


def require_savable_profile(path: Path, overwrite: bool) -> None:
    """Refuse, before any work, what `save_detector` would. Only a profile is ever replaced."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"A detector profile is an HDF5 file; end the name {path.name} in .h5.")
    if path.is_file() and path.stat().st_size and not is_profile(path):
        raise FileExistsError(f"{path} is no detector profile, and stays. Choose another name.")
    require_writable(path, overwrite)


def is_profile(path: Path) -> bool:
    with suppress(OSError), h5py.File(path) as file:
        return str(file.attrs.get("format")) == FORMAT
    return False


def load_detector(path: str | os.PathLike[str]) -> DetectorProfile:
    """Read a profile that `save_detector` or ``mltl2p calibrate`` wrote."""
    path = Path(path).expanduser()
    foreign = f"{path} is no detector profile. Make one with `mltl2p calibrate`."
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the detector profile's name.")
    with blaming(path):
        if not path.is_file() or not h5py.is_hdf5(path):
            raise FileError(foreign)
        with h5py.File(path) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise FileError(foreign)
            if (version := int(file.attrs["version"])) > VERSION:
                raise FileError(
                    f"{path} has version {version}, and this release reads up to {VERSION}. "
                    "Upgrade napari-mltl2p."
                )
            return replace(_read(file, version), name=path.name)


def _read(file: h5py.File, version: int) -> DetectorProfile:
    names = [name for name in ARRAYS if version > 1 or name not in Bend._fields]
    if any(file[name].size > MOST_ELEMENTS for name in (*names, "captures")):
        raise ValueError(f"it claims over {MOST_ELEMENTS} elements")
    profile = DetectorProfile(
        **{name: file[name][()] for name in names},
        fibres=str(file.attrs["fibres"]),
        origin=tuple(file.attrs["origin"]),
        whole=tuple(file.attrs["whole"]),
        captures=tuple(file["captures"].asstr()[()]),
    )
    if file.attrs.get("digest", profile.digest) != profile.digest:
        raise ValueError("its values do not match its digest")
    return profile
