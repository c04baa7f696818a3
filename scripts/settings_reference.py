"""Rewrite the tables in docs/settings.md from the parameters' declarations."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from napari_mltl2p import lab
from napari_mltl2p.core.inputs.parameters import Group, Parameter
from napari_mltl2p.core.inputs.settings import PRESETS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
MARK = "<!-- scripts/settings_reference.py writes all that follows. -->\n"


def updated(page: str) -> str:
    """The page with its tables written anew."""
    main = {f"`{name}`": PRESETS[name] for name in ("auto", "paper")}
    variants = {name: preset for name, preset in PRESETS.items() if f"`{name}`" not in main}
    sections = ["## Restoration", *tables(main, variants)]
    sections += ["## Simulated noise", *tables({"Default": lab.Noise()}, lab.CASES)]
    return page.partition(MARK)[0] + MARK + "\n" + "\n\n".join(sections) + "\n"


def tables(columns: Mapping[str, Group], variants: Mapping[str, Group]) -> list[str]:
    """A table for each group of parameters. Variants are named where the last column differs."""
    values = [preset.values() for preset in columns.values()]
    groups = defaultdict(list)
    for path, declared, _ in next(iter(columns.values())).parameters():
        group, _, name = path.rpartition(".")
        shown, others = [_value(preset[path]) for preset in values], defaultdict(list)
        for title, variant in variants.items():
            if (value := _value(variant.values()[path])) != shown[-1]:
                others[value].append(f"`{title}`")
        notes = (f"In {', '.join(titles)}: {value}." for value, titles in others.items())
        meaning = " ".join([f"{declared.label}.", declared.help, *notes])
        symbol = f" ({declared.symbol})" * bool(declared.symbol)
        groups[group].append([f"`{name}`{symbol}", _range(declared), *shown, meaning])
    head = ["Name", "Range", *columns, "Meaning"]
    return [
        (f"### `{group}.`\n\n" if group else "")
        + "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
        for group, rows in groups.items()
    ]


def _range(declared: Parameter) -> str:
    if declared.kind is bool:
        return "true, false"
    whole = ", whole" if declared.kind is int else ""
    return f"{declared.low:g} to {declared.high:g}{whole}{', null' if declared.optional else ''}"


def _value(value: float | None) -> str:
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else f"{value:g}"


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
