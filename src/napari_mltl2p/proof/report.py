"""One self-contained HTML page on a restoration, or on a batch of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..core.inputs.settings import PRESETS, Settings
from ..io.sidecars.record import release
from ..io.writing.atomic import replacing, require_writable
from .drawing import HEIGHT, WIDTH
from .evidence import Evidence
from .table import Row

TEMPLATE = Path(__file__).with_name("report.html")


@dataclass(frozen=True)
class Chapter:
    """One input. A product with two detectors has evidence for each."""

    name: str
    state: str
    evidence: Sequence[Evidence] = ()
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    error: str = ""
    corrections: Sequence[Row] = ()


def require_reportable(path: Path, overwrite: bool) -> None:
    """Refuse, before any work, what `write_report` would refuse."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page; end the name {path.name} in .html.")
    require_writable(path, overwrite)


def write_report(
    path: Path, chapters: Sequence[Chapter], settings: Settings, overwrite: bool = False
) -> None:
    """Failed cubes come first, and then the doubtful ones."""
    import jinja2

    require_reportable(path, overwrite)
    template = jinja2.Template(
        TEMPLATE.read_text("utf-8"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = template.render(
        chapters=sorted(chapters, key=lambda chapter: (not chapter.error, not chapter.warnings)),
        given={label for c in chapters for e in c.evidence for label in e.given},
        settings=settings,
        preset=next((name for name, preset in PRESETS.items() if preset == settings), ""),
        is_extended=any(settings.extensions.values().values()),
        release=release(),
        width=WIDTH,
        height=HEIGHT,
    )
    with replacing(path, overwrite=overwrite) as draft:
        draft.write_text(page, "utf-8", "replace")  # a file's name need not be valid text
