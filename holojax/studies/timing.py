"""A sweep's seconds per draw. They lie beside its results, which do not depend on the machine."""

import json
import time
from pathlib import Path

from holojax.runtime.files import replacing
from holojax.studies.batches import Job

NAME = "seconds.json"


def read(folder: Path) -> dict[str, float]:
    """By the name of a cell's chunks. A file that is missing or damaged gives none."""
    try:
        return {name: float(x) for name, x in json.loads((folder / NAME).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def write(folder: Path, seconds: dict[str, float]) -> None:
    with replacing(folder / NAME, "w") as file:
        json.dump(seconds, file)


def of_a_chunk(job: Job, draws: int) -> float:
    """With nothing else at work. A compiled method runs twice, as its program may be dropped."""
    count = min(job.size, draws)
    if job.is_threaded:
        job.compute(0, count)
    begun = time.perf_counter()
    job.compute(0, count)
    return (time.perf_counter() - begun) / count
