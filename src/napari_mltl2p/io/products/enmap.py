"""EnMAP, and DESIS, which DLR lays out alike: a raster, with its bands described in XML."""

import dataclasses
import re
from pathlib import Path
from xml.etree import ElementTree

from ..formats import detection
from ..formats.candidate import Candidate
from ..formats.gdal import RPC_SCALARS, RPC_SERIES
from ..model.errors import blaming, warn
from ..model.georeference import Georeference
from .common import titled, with_mask_in

IMAGE = r"SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.(?:(?:GEO)?TIFF?|BSQ|BIL|BIP|JP2|HDR)$"
NAME = re.compile(rf"(?i)((ENMAP|DESIS).*?(L1B|L1C|L2A).*-)(?:METADATA\.XML$|{IMAGE})")
DEFECTIVE = 1  # in the pixel mask, which has 255 around the swath
LISTS = {
    "wavelengthcenterofband": "wavelengths",
    "fwhmofband": "fwhm",
    "wavelengthwidthofband": "fwhm",
    "gainofband": "scale",
    "offsetofband": "offset",
}


def entries(files: list[Path]) -> list[Path]:
    """Level 1B has two: its detectors do not look at the same ground."""
    images = (file for file in files if file.suffix.lower() not in (".xml", ".hdr"))
    return [file for file in images if NAME.match(file.name)]


def find(image: Path, files: list[Path]) -> Candidate:
    match = NAME.match(image.name)
    assert match
    start, mission, level, detector = (part and part.upper() for part in match.groups())
    title = f"{mission.replace('ENMAP', 'EnMAP')} {level} {detector or ''}".strip()
    name = detector or start.rstrip("-")
    cube = dataclasses.replace(titled(detection.find(image)[0], title), name=name)
    mask = rf"(?i).*-QL_PIXELMASK{f'_{detector}' if detector else ''}(_COG)?\.(GEO)?TIFF?$"
    cube = with_mask_in(cube, next((f for f in files if re.match(mask, f.name)), None), [DEFECTIVE])
    metadata = next((f for f in files if f.name.upper() == f"{start}METADATA.XML"), None)
    said = cube.describe(cube.axes)
    # A result keeps the product's name, but it may have fewer bands than the XML lists.
    is_described = all(said.get(name) is not None for name in ("wavelengths", "scale"))
    if metadata is None and not is_described:
        warn(f"{start}METADATA.XML is not beside {image}: its wavelengths and scale are in there.")
    if metadata is None:
        return cube
    own = {"VNIR": slice(cube.bands), "SWIR": slice(-cube.bands, None)}.get(detector, slice(None))
    with blaming(metadata):
        root = ElementTree.parse(metadata).getroot()
        known: dict[str, list[float]] = {}
        for item in root.iterfind(".//{*}bandCharacterisation/*/*"):
            if field := LISTS.get(item.tag.rpartition("}")[2].lower()):
                known.setdefault(field, []).append(float(item.text or ""))
        background = root.findtext(".//{*}backgroundValue")
        if background and level != "L1B" and said.get("nodata") is None:
            cube = cube.amended(nodata=float(background))
        models = root.findall(".//{*}navigation/{*}RPC/{*}bandID")[own]
        if level == "L1B" and models and not said.get("georeference"):
            cube = cube.amended(georeference=Georeference(rpc=_rpc(models[len(models) // 2])))
    if is_described:
        return cube
    return cube.amended(wavelength_units="nm", **{k: values[own] for k, values in known.items()})


def _rpc(band: ElementTree.Element) -> dict[str, str]:
    """One band's sensor model, under GDAL's names. The terms are in the usual order."""
    terms: dict[str, list[str]] = {}
    for item in band:
        name = item.tag.rpartition("}")[2].upper().replace("ROW", "LINE").replace("COL", "SAMP")
        terms.setdefault(re.sub(r"_?\d+$", "_COEFF", name), []).append((item.text or "").strip())
    return {name: " ".join(terms[name]) for name in RPC_SCALARS + RPC_SERIES}
