"""The syntax of an ENVI header: fields, lists and text.

ENVI has no escapes. Characters that would end a value are written as numeric references, such as
``&#125;`` for a closing brace, which other programs show as they are.
"""

import re
from collections.abc import Iterable
from itertools import chain, islice

from ..model.text import decode

ITEMS_IN_A_LINE = 8
# Two different answers to any of these would make the data mean different things.
LAYOUT = ("samples", "lines", "bands", "data type", "interleave", "byte order", "header offset")
KNOWN = (
    *LAYOUT,
    *("wavelength", "wavelength units", "fwhm", "bbl", "band names", "default bands", "file type"),
    *("data ignore value", "data gain values", "data offset values", "reflectance scale factor"),
    *("map info", "projection info", "coordinate system string", "geo points", "rpc info"),
    *("x start", "y start", "data units", "autodarkstartline"),
    *("file compression", "major frame offsets", "minor frame offsets"),
)
# By their letters alone. Any other field keeps its name, to be written back as it was.
SPELLINGS = {name.replace(" ", ""): name for name in KNOWN} | {
    "wavelengths": "wavelength",
    "wavelengthunit": "wavelength units",
    "wavelengthsunits": "wavelength units",
    "fwhms": "fwhm",
    "bandname": "band names",
}
_SEPARATORS = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"


def parse_header(text: str) -> dict[str, str]:
    """Fields by lower-case name. Values keep their braces; empty ones are left out."""
    lines = [line for line in text.split("\n") if line.strip()]
    fields: dict[str, str] = {}
    at = 0
    while at < len(lines):
        name, equals, value = (part.strip() for part in lines[at].partition("="))
        at += 1
        if not equals or name.startswith((";", "#")):
            continue
        name = " ".join(name.lower().split())
        name = SPELLINGS.get(re.sub(r"[-_. \"]", "", name), name)
        if name in KNOWN and re.fullmatch('"[^"]*"', value):
            value = value[1:-1]
        if value.startswith("[") and (end := _to_closing_bracket(value, lines, at)):
            value, at = end
        if not value and at < len(lines) and lines[at].lstrip().startswith("{"):
            value, at = lines[at].strip(), at + 1
        if value.startswith("{"):
            value, at = _to_closing_brace(name, value, lines, at)
        if name in LAYOUT:
            value = unbraced(re.split("[;#]", value)[0]).strip("\"', ").lower()
            if value and fields.get(name, value) != value:
                raise ValueError(f"'{name}' is given as both {fields[name]} and {value}")
        if unbraced(value):
            fields[name] = value
    return fields


def _to_closing_bracket(first: str, lines: list[str], at: int) -> tuple[str, int] | None:
    """A list of numbers as Python prints it, in braces, and the line after it."""
    parts = []
    for after, line in enumerate(chain([first[1:]], islice(lines, at, None)), at):
        parts.append(line.strip())
        if not re.fullmatch(r"[-+\d.,eE\s]*]?", parts[-1]):
            break
        if parts[-1].endswith("]"):
            return "{" + " ".join(parts)[:-1] + "}", after
    return None


def _to_closing_brace(name: str, first: str, lines: list[str], at: int) -> tuple[str, int]:
    """The value that starts with `first` and goes on at line `at`, and the line after it."""
    parts, depth, ends = [], 0, []
    for after, line in enumerate(chain([first], map(str.strip, lines[at:])), at):
        if line.startswith(";") and "}" not in line:
            continue
        parts.append(line)
        depth += line.count("{") - line.count("}")
        if depth <= 0:
            value = "\n".join(parts)
            return value[: value.rindex("}") + 1], after
        if line.endswith("}"):
            ends.append((len(parts), after))
    # Free text may open a brace that it never closes, but a value may not swallow other fields.
    count, after = ends[0] if ends else (0, at)
    if not count or any("=" in line for line in parts[1:count]):
        raise ValueError(f"the brace that opens '{name}' is never closed")
    return "\n".join(parts[:count]), after


def unbraced(value: str) -> str:
    """A value without the braces around it."""
    value = value.strip()
    return value[1:-1].strip() if value.startswith("{") and value.endswith("}") else value


def items(value: str) -> list[str]:
    """The items of a list; stray commas make none."""
    return [item for part in unbraced(value).split(",") if (item := part.strip())]


def numbers(value: str, count: int = 0) -> list[float]:
    """The numbers of a list, whether commas or blanks part them. A comma between digits is a
    decimal sign if only that gives the `count` that is due."""
    text = unbraced(value).replace("−", "-")
    found = re.findall(r"[^,\s]+", re.sub(r";[^\n]*", "", text))
    decimal = re.findall(r"[^,;\s]+", with_decimal_points(text))
    return [*map(float, decimal if len(found) != count == len(decimal) else found)]


def with_decimal_points(value: str) -> str:
    """A list with points for its commas between digits, if those could be decimal signs."""
    is_ruled_out = re.search(r"\d\.\d|\d,\d+,\d", value)
    return value if is_ruled_out else re.sub(r"(?<=\d),(?=\d)", ".", value)


def escape(text: str, also: str = "") -> str:
    """`text` as one line that cannot end a value, nor pass for a comment."""
    pattern = rf"[{{}}{_SEPARATORS}{also}]|&(?=#)|\A[;\s]|\s\Z"
    return re.sub(pattern, lambda match: f"&#{ord(match[0])};", text)


def unescape(text: str) -> str:
    """Undo `escape`."""
    return re.sub(r"&#(\d{1,5});", lambda match: chr(int(match[1])), text)


def format_list(values: Iterable[object]) -> str:
    """A list on short lines, since GDAL stops reading at a very long one."""
    texts = [escape(str(value), also=",") or "&#32;" for value in values]
    lines = (texts[at : at + ITEMS_IN_A_LINE] for at in range(0, len(texts), ITEMS_IN_A_LINE))
    return "{" + ",\n ".join(", ".join(line) for line in lines) + "}"


def format_header(fields: dict[str, str]) -> str:
    """The text of a header. A value that would not read back as one is escaped."""
    lines = ["ENVI"]
    for name, value in fields.items():
        name = " ".join(re.sub(rf"[={{}};#{_SEPARATORS}]", " ", name).split())
        whole = re.fullmatch(rf"\{{[^{{}}\r]*\}}|[^{{}}{_SEPARATORS}]*", value)
        lines.append(f"{name} = {value if whole else '{' + escape(unbraced(value)) + '}'}")
    return "\n".join(lines) + "\n"


def undecoded_fields(raw: bytes) -> dict[str, bytes]:
    """The fields in some code page, as they are. No header says which, so `decode` only guesses."""
    if 0 in raw[:4]:
        return {}
    fields = parse_header(re.sub(r"\r+\n?", "\n", raw.decode("utf-8-sig", "surrogateescape")))
    return {
        name: value.encode("utf-8", "surrogateescape")
        for name, value in fields.items()
        if re.search("[\udc80-\udcff]", value)
    }


def encoded(header: str, undecoded: dict[str, bytes]) -> bytes:
    """A header as UTF-8, with their own bytes for the `undecoded` fields that are unchanged."""

    def gist(value: str) -> str:
        return "".join(unescape(unbraced(value)).split())

    fields, raw = parse_header(header) if undecoded else {}, header.encode()
    for name, value in undecoded.items():
        if name in fields and gist(fields[name]) == gist(decode(value)):
            written = rb"(?m)^(%b = )(\{[^}]*\}|.*)" % re.escape(name.encode())
            raw = re.sub(written, rb"\g<1>" + value.replace(b"\\", b"\\\\"), raw, count=1)
    return raw
