"""Generating examples on all cores. Each clip's examples wait in a file, so a stopped build resumes."""

import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import joblib
from etils import epath

from listdec_jax import files
from listdec_jax.progress import progress
from tfds_builders.simulate import Job

Example = tuple[str, dict[str, Any]]  # a key and its features
Generate = Callable[[Job], Iterator[Example]]


def generate_in_parallel(
    generate: Generate, jobs: list[Job], parts: epath.Path, title: str
) -> Iterator[Example]:
    # Two jobs at least, or joblib would stay in this process, whose JAX may hold an accelerator.
    pool = joblib.Parallel(max(2, min(joblib.cpu_count(), len(jobs))), return_as="generator", batch_size=1)
    tasks = (joblib.delayed(_write_part)(generate, job, parts / str(i)) for i, job in enumerate(jobs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while")  # joblib renews workers that have grown
        written = list(progress(pool(tasks), title, "clip", total=len(jobs)))
    for part in written:
        with part.open("rb") as file:
            while example := pickle.load(file):
                yield example


def _write_part(generate: Generate, job: Job, part: epath.Path) -> epath.Path:
    if multiprocessing.parent_process():
        jax.config.update("jax_platforms", "cpu")
    if not part.exists():
        with files.atomic(part) as partial, partial.open("wb") as file:
            for example in generate(job):
                pickle.dump(example, file)
            pickle.dump(None, file)
    return part
