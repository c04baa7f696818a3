"""What the names in a folder say: their order, which are no data, and which belong together."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

# Words in the names of files that lie beside a cube or its bands, and are neither.
REFERENCES = r"(?i)(dark|white)[-_ ]?(ref|current)"
ACCESSORIES = (
    rf"{REFERENCES}|uncert|quick[-_ ]?look|thumb|preview|_radcal_|_spectralresponse_"
    r"|^cdr\d{11,12}_"  # CRISM's calibration
    r"|(^mask|[-_ .]((pixel|cloud)?mask|qa|ql|obs|glt|loc|igm|dem|(unc|atm)_ort|aot|wvp|scl|tci))"
    r"([-_ .]|$)"
)
BAND_NUMBER = r"(?i)(?<![a-z])(b|band|c|ch|channel|wl?)[-_ ]?\*|\*[_ ]?[nuµ]m"


def is_file(path: Path) -> bool:
    """For a name that is only tried: `Path.is_file` raises if it is too long to exist."""
    return os.path.isfile(path)  # noqa: PTH113


def natural_order(folder: Path) -> list[Path]:
    """The visible files of a folder, with band2 before band10."""

    def key(path: Path) -> list[int | str]:
        parts = re.split(r"([0-9]+)", path.name.lower())
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    return sorted((p for p in folder.iterdir() if p.is_file() and p.name[0] != "."), key=key)


def folders_in(folder: Path) -> list[Path]:
    """The visible folders of a folder."""
    return sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")


def without_accessories(files: Sequence[Path]) -> list[Path]:
    """The files that are no mask, quicklook, uncertainty or reference, as far as any are left."""
    rests = ([f for f in files if not re.search(to, f.name)] for to in (ACCESSORIES, REFERENCES))
    return next(filter(None, rests), list(files))


def captures(files: Sequence[Path]) -> dict[str, list[Path]]:
    """The series that count through the same numbers, as IMG_7_* and IMG_8_* do, or none."""
    numbers = [list(re.finditer(r"\d+(\.\d+)?", file.stem)) for file in files]
    ways = []
    for at in range(-1, -1 - max(map(len, numbers)), -1):
        series = defaultdict[str, dict[str, Path]](dict)
        for file, own in zip(files, numbers, strict=True):
            if len(own) >= -at:
                start, end = own[at].span()
                series[f"{file.stem[:start]}*{file.stem[end:]}"][own[at][0]] = file
        longest = max(series.values(), key=len).keys()
        alike = {k: [*v.values()] for k, v in series.items() if len(v) > 2 and v.keys() <= longest}
        ways += [alike] if len(alike) > 1 else []
    # The bands are counted by the last number, unless another says that it does.
    return max(ways, key=lambda way: bool(re.search(BAND_NUMBER, min(way))), default={})
