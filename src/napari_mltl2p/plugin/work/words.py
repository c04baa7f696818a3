"""The library's sentences, in the window's words."""

import re

from ...core.inputs.settings import Settings

ARGUMENTS = ("bad", "keep", "detector", "nodata", "skip_bands", "families", "glt")
CODE_NAME = re.compile(rf" \(({'|'.join(map(re.escape, [*ARGUMENTS, *Settings().values()]))})\)")
HEADINGS = {
    "families": "Stripe families",
    "": "Direction, rank and noise",
    "extensions": "Steps of the method",
    "preprocessing": "Preprocessing",
    "phase1": "Phase 1",
    "phase2": "Phase 2",
    "global_scale": "Global scale (G)",
    "local_scale": "Local scale (L)",
    "nonlocal_scale": "Nonlocal scale (NL)",
}


def plain(sentence: str) -> str:
    """Without the name that Python and the command line have for a control."""
    return CODE_NAME.sub("", sentence)


def counted(count: int, name: str) -> str:
    return f"{count} {name}{'s' * (count != 1)}"
