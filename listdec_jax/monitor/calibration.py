"""Calibration over many videos: simulating their cases, measuring them, and cross-validating a fit."""

import collections
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.monitor.cases import Case, read_case, source_of
from listdec_jax.monitor.evaluate import compare, summarise
from listdec_jax.monitor.fit import fit
from listdec_jax.monitor.simulate import Simulation, write_cases
from listdec_jax.progress import progress
from listdec_jax.video.clip import Clip
from listdec_jax.video.generated import KINDS, generate_video


def simulate(
    sources: list[Clip],
    generated: int,
    folder: Path,
    rates: list[float],
    settings: list[Simulation],
    seed: int,
) -> int:
    """The videos take `settings` in turn. A generated one gets one rate. Returns the number of cases."""
    if len({source.name for source in sources}) < len(sources):
        raise InputError("two sources have the same file name, and would write the same cases")
    rng, turns = np.random.default_rng(abs(seed)), itertools.cycle(settings)
    for source, chosen in zip(progress(sources, "simulating", "clip"), turns):
        frames = list(itertools.islice(source.frames(), chosen.count))
        write_cases(folder / source.name, frames, rates, chosen, rng)
    numbers = progress(range(generated), "generating", "clip")
    for number, kind, chosen in zip(numbers, itertools.cycle(KINDS), turns):
        frames = generate_video(kind, chosen.count, chosen.shape, rng)
        write_cases(folder / f"{kind}.{seed}.{number}", frames, [rng.choice(rates)], chosen, rng)
    return len(sources) * len(rates) + max(generated, 0)


def measure(names: Sequence[str]) -> list[Case]:
    tasks = (joblib.delayed(list)(read_case(name)) for name in names)
    cases = joblib.Parallel(-1, backend="threading", return_as="generator")(tasks)
    return list(progress(cases, "measuring", "case", total=len(names)))


def cross_validate(names: Sequence[str], folds: int, steps: int, seed: int) -> dict[str, Any]:
    """Each case is judged by a preset that saw nothing of its source. One result for each folder."""
    sources = sorted(set(map(source_of, names)))
    if not 2 <= folds <= len(sources):
        raise InputError(f"--folds must be from 2 to the number of source videos, {len(sources)}")
    fold_of = {source: number % folds for number, source in enumerate(sources)}
    cases, compared = dict(zip(names, measure(names))), collections.defaultdict(list)
    for fold in range(folds):
        held_out = {name: case for name, case in cases.items() if fold_of[source_of(name)] == fold}
        preset = fit([case for name, case in cases.items() if name not in held_out], steps, seed)
        for name, case in held_out.items():
            compared[str(Path(name).parent)].append(compare(case, preset))
    return {folder: summarise(comparisons) for folder, comparisons in compared.items()}
