"""A hyperspectral cube and all that travels with it."""

import dataclasses
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..conventions import labelled
from ..lazy.views import with_marker
from ..lazy.window import Sliceable, cropped
from ..sidecars.record import Recorded, make_record
from ..sidecars.stored import given
from .axes import AXES, PICTURE_BANDS
from .errors import warn
from .georeference import Georeference
from .provenance import Provenance
from .text import shape_text

if TYPE_CHECKING:
    import xarray

# The fields that hold one value a band, and the type of that value.
PER_BAND: dict[str, type] = {
    "wavelengths": float,
    "fwhm": float,
    "good_bands": bool,
    "band_names": str,
    "scale": float,
    "offset": float,
}
FIRST_DARK_ROW = "autodarkstartline"  # in an ENVI header, counted from 0
NO_DEFECTS: dict[str, Any] = {"defects": None, "defects_source": ""}
NANOMETRES_IN = {"Å": 0.1, "nm": 1.0, "µm": 1e3, "mm": 1e6, "m": 1e9}


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """Stored values of shape (rows, columns, bands), with their metadata.

    Attributes
    ----------
    data : array, or a lazy array-like
        The values as stored: neither `scale` nor `nodata` is applied. What a mask hides holds
        `nodata`.
    wavelengths, fwhm : array of one float a band, or None
    wavelength_units : str or None
        ``"nm"``, ``"µm"``, or what the file says.
    nodata : float or None
        The stored value that marks a missing one.
    scale, offset : array of one float a band, or None
        The physical value is ``data * scale + offset``.
    good_bands : array of one bool a band, or None
        ENVI's ``bbl``.
    band_names : array of one str a band, or None
    default_bands : tuple of int, or None
        The bands to show first, counted from 0.
    georeference : Georeference or None
    geolocation : two arrays of (rows, columns), or None
        The latitude and longitude of each pixel of a swath.
    glt : array of (rows, columns, 2), or None
        For a flight on a map, the sample and the line that each pixel was measured at: from 1,
        0 outside the swath, and negative where a neighbour fills in. It is lazy if `data` is.
    defects : boolean array of the data's shape, or None
        The values that the product's own quality mask calls defective, for ``restore(bad=…)``.
        No-data is not among them. It is lazy if `data` is, or if it is large.
    glt_source, defects_source : str
        The names of the files, or the variables, that those two are from.
    description : str
    header : dict
        Other ENVI header fields, which are written back as they were.
    record : dict or None
        The version and settings that made this cube.
    source, source_dtype, origin
        The file first read, its type, and this cube's first (row, column, band) in it.
    product : str
        The mission's or camera's product, if the file is one.
    provenance : Provenance or None
        How it was read, for a copy in the source's format.
    references : dict
        The files of the ``"dark"`` and ``"white"`` captures that the values were corrected with.
    left_behind : tuple of str
        What the source says about the cube that only such a copy keeps.
    undecoded : dict
        The bytes of ENVI fields whose code page is unknown.

    Examples
    --------
    >>> cube = Cube(np.zeros((4, 5, 3)), wavelengths=[450, 550, 650])
    >>> cube.crop(bands=slice(1, 3)).wavelengths
    array([550., 650.])
    """

    data: Any
    wavelengths: Any = None
    _: dataclasses.KW_ONLY
    wavelength_units: str | None = None
    fwhm: Any = None
    nodata: float | None = None
    scale: Any = None
    offset: Any = None
    good_bands: Any = None
    band_names: Any = None
    default_bands: tuple[int, ...] | None = None
    georeference: Georeference | None = None
    geolocation: tuple[Sliceable, ...] | None = None
    glt: Any = None
    glt_source: str = ""
    defects: Any = None
    defects_source: str = ""
    description: str = ""
    header: dict[str, str] = field(default_factory=dict)
    record: dict[str, Any] | None = None
    source: str = ""
    source_dtype: str | None = None
    origin: tuple[int, ...] = (0, 0, 0)
    product: str = ""
    provenance: Provenance | None = None
    references: dict[str, str] = field(default_factory=dict)
    left_behind: tuple[str, ...] = ()
    undecoded: dict[str, bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not hasattr(self.data, "shape"):
            object.__setattr__(self, "data", np.asarray(self.data))
        shape, dtype = tuple(self.data.shape), np.dtype(self.data.dtype)
        if len(shape) != 3 or 0 in shape:
            raise ValueError(f"The data have shape {shape}; a cube is (rows, columns, bands).")
        if dtype.kind not in "biuf":
            kind = "complex" if dtype.kind == "c" else dtype
            raise ValueError(f"The data hold {kind} values; a cube needs real numbers.")
        if isinstance(self.data, np.ma.MaskedArray):
            data, nodata = with_marker(self.data, self.nodata)
            object.__setattr__(self, "source_dtype", self.source_dtype or dtype.name)
            object.__setattr__(self, "data", data)
            object.__setattr__(self, "nodata", nodata)
        for name, item in PER_BAND.items():
            if (listed := getattr(self, name)) is None:
                continue
            values: np.ndarray = np.array(listed, item)
            if name in ("scale", "offset") and values.size == 1:
                values = np.full(shape[2], values.item())
            if values.shape != shape[2:]:
                raise ValueError(f"There are {values.size} {name} for {shape[2]} bands.")
            object.__setattr__(self, name, values)
        if self.glt is not None and (size := np.shape(self.glt)) != (*shape[:2], 2):
            raise ValueError(
                f"The look-up table {self.glt_source}".strip() + f" is {shape_text(size)}, but "
                f"the cube calls for {shape_text((*shape[:2], 2))}. Give the one it was mapped by."
            )
        if self.defects is not None and (size := np.shape(self.defects)) != shape:
            raise ValueError(f"The defects have shape {size}, the cube {shape}.")

    def __repr__(self) -> str:
        return f"<Cube of {shape_text(self.data.shape)} {self.data.dtype}>"

    @property
    def metadata(self) -> dict[str, Any]:
        """Every field but `data`, so that ``Cube(data, **metadata)`` is this cube again."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)[1:]}

    @property
    def nanometres(self) -> np.ndarray | None:
        """The wavelengths in nm; None if there are none, or if they are not lengths."""
        if self.wavelengths is None:
            return None
        units = self.wavelength_units or ("µm" if self.wavelengths.max() < 30 else "nm")
        return self.wavelengths * NANOMETRES_IN[units] if units in NANOMETRES_IN else None

    @property
    def band_lists(self) -> list[str]:
        """The names of the other header fields that seem to hold one value a band."""
        commas = self.data.shape[2] - 1
        return [name for name, text in self.header.items() if commas and text.count(",") == commas]

    def to_xarray(self) -> "xarray.DataArray":
        """The stored values as (y, x, band), with CF's coordinates and attributes."""
        return labelled.to_xarray(self.data, self.metadata)

    @classmethod
    def from_xarray(cls, array: "xarray.DataArray") -> "Cube":
        """The cube in a DataArray, by its dimension names. A dask array stays lazy."""
        data, kept, known = labelled.from_xarray(array)
        return cls(data, **merged(kept, known, data.shape))

    def crop(
        self, rows: slice | None = None, columns: slice | None = None, bands: slice | None = None
    ) -> "Cube":
        """A part of the cube, with its map position and its bands' metadata. Nothing is copied."""
        spans = map(_span, (rows, columns, bands), self.data.shape, AXES)
        rows, columns, bands = slices = tuple(spans)
        changes = {
            name: values[bands] for name in PER_BAND if (values := getattr(self, name)) is not None
        }
        shown = self.default_bands or ()
        kept = shown and all(bands.start <= band < bands.stop for band in shown)
        return dataclasses.replace(
            self,
            data=cropped(self.data, slices),
            default_bands=tuple(band - bands.start for band in shown) if kept else None,
            georeference=self.georeference and self.georeference.shifted(rows.start, columns.start),
            geolocation=self.geolocation
            and tuple(cropped(degrees, (rows, columns)) for degrees in self.geolocation),
            glt=None if self.glt is None else cropped(self.glt, (rows, columns, slice(None))),
            defects=None if self.defects is None else cropped(self.defects, slices),
            header=self._header_of(rows, bands),
            origin=tuple(at + part.start for at, part in zip(self.origin, slices, strict=True)),
            **changes,
        )

    def with_data(
        self,
        data: Any,
        settings: Any = None,
        part: str = "L",
        *,
        marks: Recorded | None = None,
        detector: Recorded | None = None,
    ) -> "Cube":
        """A result made from this cube: the same pixels, bands and metadata with new values.

        Parameters
        ----------
        data : array of this cube's shape
        settings : Settings, optional
            Recorded in any file that the result is written to.
        part : {"L", "S", "residual"}
            S and the residual are differences, to which `offset` does not apply.
        marks, detector : Marks and DetectorProfile, optional
            Named in the record, beside the settings.
        """
        if tuple(data.shape) != tuple(self.data.shape):
            raise ValueError(f"The result has shape {data.shape}, the cube {self.data.shape}.")
        changes: dict[str, Any] = {"source_dtype": self.source_dtype or self.data.dtype.name}
        changes |= NO_DEFECTS
        if part.lower() in ("s", "residual"):
            # In a difference, 0 means that nothing was removed.
            changes |= {"offset": None, "nodata": self.nodata or None}
        about: dict[str, object] = {
            "part": part,
            "source": self.source,
            "origin": list(self.origin),
        }
        extras = {"marks": marks, "detector": detector}
        about |= {name: what.record() for name, what in extras.items() if what}
        about |= {"references": self.references} if self.references else {}
        record = None if settings is None else make_record(settings.values()) | about
        return dataclasses.replace(self, data=data, record=record, **changes)

    def _header_of(self, rows: slice, bands: slice) -> dict[str, str]:
        """The other header fields, as far as they are true of these rows and bands."""
        header, count = dict(self.header), self.data.shape[2]
        if header.get(FIRST_DARK_ROW, "").isdecimal():
            first = int(header.pop(FIRST_DARK_ROW))
            header |= {FIRST_DARK_ROW: str(max(first - rows.start, 0))} if first < rows.stop else {}
        for name in self.band_lists if bands != slice(0, count) else ():
            if count > PICTURE_BANDS:
                header[name] = "{" + ",".join(header[name].strip("{}").split(",")[bands]) + "}"
            else:  # so short a list may as well be a position or a colour
                warn(f"'{name}' may hold a value for each band, and is left out of the crop.")
                del header[name]
        return header


def fitted(metadata: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Kept metadata, less what no longer fits if another tool has since cut the data."""
    known = dict(metadata)
    earlier = tuple(known.pop("shape", shape))
    if earlier[:2] != tuple(shape[:2]):
        known |= {"georeference": None, "geolocation": None, "glt": None, "glt_source": ""}
    if earlier[2] != shape[2]:
        known |= dict.fromkeys([*PER_BAND, "default_bands"]) | {"header": {}}
    return known if earlier == tuple(shape) else known | NO_DEFECTS | {"provenance": None}


def merged(kept: dict[str, Any], known: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """What we kept in a file, under its plain variables, which a user would have edited."""
    own, plain = fitted(kept, shape), given(known)
    if kept.get("georeference") and not (own | plain)["georeference"]:
        warn(
            "Another tool has cut this cube, so its map position no longer fits and is left out. "
            "Crop it here instead, as with Cube.crop."
        )
    return own | plain | {"header": own.get("header", {}) | plain.get("header", {})}


def _span(part: slice | None, size: int, name: str) -> slice:
    part = part or slice(None)
    start, stop, step = part.indices(size)
    if step != 1 or start >= stop or (part.stop or 0) > size:
        asked = f"{part.start or 0}:{size if part.stop is None else part.stop}"
        raise ValueError(f"Cannot take {name} {asked}; choose an unbroken run within 0:{size}.")
    return slice(start, stop)
