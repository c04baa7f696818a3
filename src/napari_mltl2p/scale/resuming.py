"""Whether a result on disk is the one that a job would save."""

import math
from contextlib import suppress
from pathlib import Path

from ..io.model.errors import quietly
from ..io.reading import find_cubes, read_record
from ..io.sidecars.record import given_otherwise
from .job import Job


def made_otherwise(jobs: list[Job], result: Path) -> list[str]:
    """What sets a saved result apart from the one that these jobs, of one product, would save."""
    record, size = None, 0
    with quietly(), suppress(ValueError, OSError):  # what cannot be read names nothing
        record, size = read_record(result), find_cubes(result)[0].array.size
    if not isinstance(record, dict) or not isinstance(settings := record.get("settings"), dict):
        return ["settings"]

    def differences(job: Job) -> list[str]:
        asked = job.described(job.cube.data).record or {}
        is_copy = any(output.format for output in job.outputs.values())  # of the whole product
        same = {
            "input": record.get("source") == asked["source"],
            "crop": record.get("origin") == asked["origin"]
            and (is_copy or size == math.prod(job.cube.data.shape)),
            "settings": settings.items() <= asked["settings"].items(),  # an older release had fewer
        }
        return [noun for noun in same if not same[noun]] + given_otherwise(record, asked)

    return min(map(differences, jobs), key=len)
