"""What a format cannot hold of a cube, and which one can."""

from collections.abc import Iterator

from ..conventions.layout import is_packed_by_band
from ..model.cube import Cube

CF_FORMATS = ("NetCDF", "Zarr")
SOURCE = "the source's own format (--format source)"


def losses(cube: Cube, kind: str) -> Iterator[str]:
    """A sentence for each thing that saving in one of `FORMATS` would lose."""
    if cube.geolocation and kind not in CF_FORMATS:
        yield (
            f"{kind} cannot hold the latitude and longitude of each pixel. NetCDF, Zarr and "
            f"{SOURCE} can."
        )
    if cube.left_behind:
        yield f"{kind} cannot hold the {' or the '.join(cube.left_behind)}. Only {SOURCE} can."
    if kind in CF_FORMATS and cube.georeference and not cube.georeference.is_upright:
        yield (
            f"{kind} has no coordinates for a rotated grid, control points or RPCs, so other "
            "programs will not find the map position. GeoTIFF has."
        )
    if kind in CF_FORMATS and is_packed_by_band(cube.metadata):
        yield (
            f"{kind} has one scale for all bands, so other programs will not apply the lists "
            "'scale' and 'offset'. GeoTIFF and ENVI have one for each band."
        )
    if kind == "GeoTIFF" and cube.band_lists:
        lists = " or ".join(map(repr, cube.band_lists))
        yield f"GeoTIFF cannot hold the list of {lists}. ENVI can."
    if kind != "ENVI" and (names := sorted(cube.undecoded.keys() - {"wavelength units"})):
        yield (
            f"the header's {' and '.join(map(repr, names))} is not Unicode, and is saved as if it "
            "were Western European. ENVI keeps it byte for byte."
        )
