"""The report on a run of the window."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...core.pipeline.outputs import OUTPUTS
from ...core.pipeline.placing import lines_of
from ...lab import Survival
from ...proof.evidence import gather
from ...proof.report import Chapter, write_report
from ...proof.table import rows
from .jobs import Checkpoint
from .run import Frame
from .scoring import BLIND, Scorer, formatted

UNFINISHED = "This is not the end of a run, and may be short of what its settings give."
RETUNED = "The settings were changed during a pause; only the last ones are listed."


def report(
    frame: Frame, path: Path, survival: Survival | None, checkpoint: Checkpoint
) -> Iterator[Path]:
    """In a worker. The page may be replaced."""
    run, cubes = frame.run, frame.cubes()
    slow = [name for name, output in OUTPUTS.items() if output.is_slow]
    is_quick = not Scorer(frame.source, frame.window).is_partial
    outputs = {n: frame.step.view(n, checkpoint) for n in slow if is_quick or frame.step.has(n)}
    parts = frame.source.cube, cubes["L"], cubes["S"], lines_of(frame.estimates)
    evidence = gather(*parts, survival=survival, outputs=outputs)
    if frame.is_last:  # those against a reference
        known = {n: formatted(n, value) for n, value in dict(run.figures).items() if n not in BLIND}
        evidence = replace(evidence, figures=known | evidence.figures)
    doubts = [*[UNFINISHED] * (not frame.is_final), *(run.doubts if frame.is_last else ())]
    warnings = [*dict.fromkeys([*run.warnings, *doubts]), *[RETUNED] * run.retuned]
    checkpoint()
    chapter = Chapter(
        run.name,
        frame.title,
        [evidence],
        run.findings,
        warnings,
        corrections=rows(frame.step.corrections),
    )
    write_report(path, [chapter], frame.settings, overwrite=True)
    yield path
