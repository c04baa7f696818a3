"""The library's sentences, in the window's words."""

import re

from ...core.inputs.settings import Settings

ARGUMENTS = ("bad", "keep", "detector", "nodata", "skip_bands", "families", "glt")
CODE_NAME = re.compile(rf" \(({'|'.join(map(re.escape, [*ARGUMENTS, *Settings().values()]))})\)")
# A remedy for the command line or Python, and the same for the window.
REMEDIES = {
    r"give --axes \S+ \(axes= in Python\)": "open it in Load",
    r"--axes \(axes= in Python\)": "Stored as (in Load)",
    r"with --variable \(variable= in Python\)": "with Variable (in Load)",
    r"with (--index [^=]+=0 )+\(index= in Python\)": "in Load",
    r"with --glt \(glt= in read_cube\)": "as Look-up table (in Load or Batch)",
    r"leave it on disk \(lazy=True in Python\)": "tick Leave on disk (in Load)",
    r"Give one \(--white, or white=\)": "Name one beside White",
    r", or ask to overwrite it \(--overwrite, or overwrite=True\)": "",
    r"\(--overwrite, or (Replace them in the Batch tab)\)": r"(\1)",
    r"the source's own format \(--format source\)": "a copy of the source (see Format)",
    r"in parts \(--bands\)": "in parts (Bands, in Load)",
    r"--skip-existing carries on": "Skip the cube (If results exist) carries on",
    r"\bbands_from (is \S+ set it to at most) bands_to\b": r"Bands from \1 Bands to",
}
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
    """With the window's name for a control, and not that of Python or the command line."""
    for theirs, ours in REMEDIES.items():
        sentence = re.sub(theirs, ours, sentence)
    return CODE_NAME.sub("", sentence)


def counted(count: int, name: str) -> str:
    return f"{count} {name}{'s' * (count != 1)}"
