"""`listdec calibrate` simulates losses, fits the monitor to a decoder, and evaluates the fit."""

import json
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import corpus_clips, is_corpus
from listdec_jax.errors import InputError
from listdec_jax.monitor.calibration.cases import find_cases, load_cases, read_case
from listdec_jax.monitor.calibration.evaluate import cross_validate, evaluate
from listdec_jax.monitor.calibration.fit import fit
from listdec_jax.monitor.calibration.simulate import LOSS_RATES, Simulation, simulate
from listdec_jax.monitor.estimator import load_preset, save_preset
from listdec_jax.output.progress import progress
from listdec_jax.video.clip import Clip

_SPLITS = ("train", "validation", "test")

_HIGHEST_LOSS_RATE = 0.5  # a varied case may have bursts of one slice, which can lose no more than half
_SEEDS = range(2**32)
_LENGTHS = range(2, 1001)  # motion needs two frames, and all of a case's frames are held in memory
_FRAME_SIDES = range(32, 4097)  # from two macroblocks to the width of 4K video


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("simulate", "fit", "evaluate", "cross-validate"))
    add(
        "paths", nargs="+", metavar="PATH", help="videos or corpus:NAME to simulate on; else folders of cases"
    )
    add("-o", "--output", help="simulate: a folder for the cases; fit: a .safetensors preset")
    add("--rates", type=float, nargs="+", help="simulate: loss rates (default: 0.001 to 0.1)")
    add("--repeat", type=int, default=1, help="simulate: cases for each video and rate")
    add("--qp", type=int, nargs="+", default=[32], help="simulate: taken in turn by the videos")
    add("--length", type=int, default=30, help="simulate: frames in a case")
    add("--frame-size", default="352x288", metavar="WIDTHxHEIGHT", help="simulate: default 352x288")
    add("--hit-first", action="store_true", help="simulate: the first frame loses slices too")
    add("--views", action="store_true", help="simulate: a random view of the video in each case")
    add("--varied", action="store_true", help="simulate: a random view, size, slicing and encoding in each")
    add("--spread", action="store_true", help="simulate: cases from all over a video, not from its start")
    add("--split", choices=_SPLITS, help="simulate: only this split of a corpus (default: a folder for each)")
    flags.add_skip(parser)
    add("--generated", type=int, default=0, metavar="N", help="simulate: N generated videos too")
    add("--steps", type=int, default=6000, help="fit, cross-validate: of the optimiser")
    add("--folds", type=int, default=3, help="cross-validate: groups of source videos")
    add("--preset", default="ffmpeg", help="evaluate: ffmpeg, jm or a file")
    add("--seed", type=int, default=0)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Carries out the chosen action, and returns the JSON document and the text to print."""
    writes_files = arguments.action in ("simulate", "fit")
    if writes_files != bool(arguments.output):
        raise InputError("simulate and fit need -o; evaluate and cross-validate take none")
    if arguments.steps < 1:
        raise InputError("a fit takes at least one step")
    if arguments.action == "simulate":
        return _simulate(arguments)
    if arguments.action != "evaluate" and arguments.seed not in _SEEDS:
        raise InputError(f"--seed must be from 0 to {_SEEDS[-1]}, not {arguments.seed}")
    names = [name for folder in arguments.paths for name in find_cases(Path(folder))]
    if arguments.action == "fit":
        return _fit(names, arguments)
    if arguments.action == "evaluate":
        cases = map(read_case, progress(names, "evaluating", "case"))
        result = evaluate(cases, load_preset(arguments.preset))
    else:
        result = cross_validate(names, arguments.folds, arguments.steps, arguments.seed)
    return result, json.dumps(result, indent=2)


def _fit(names: list[str], arguments: Namespace) -> tuple[Any, str]:
    """Fits a preset to the named cases, and writes it."""
    if not arguments.output.endswith(".safetensors"):
        raise InputError("fit writes a .safetensors file")
    preset = fit(load_cases(names), arguments.steps, arguments.seed)
    save_preset(arguments.output, preset)
    decays = {concealment: rates._asdict() for concealment, rates in preset.decays.items()}
    return {"preset": arguments.output, "decays": decays}, f"Wrote {arguments.output}: {decays}"


def _simulate(arguments: Namespace) -> tuple[Any, str]:
    """Writes the cases that the flags ask for."""
    rates = (arguments.rates or list(LOSS_RATES)) * arguments.repeat
    rates_are_valid = bool(rates) and all(0 <= rate <= _HIGHEST_LOSS_RATE for rate in rates)
    if not rates_are_valid or arguments.length not in _LENGTHS:
        raise InputError(
            f"loss rates must be from 0 to {_HIGHEST_LOSS_RATE}, "
            f"--length from {_LENGTHS[0]} to {_LENGTHS[-1]}, and --repeat at least 1"
        )
    shape = _frame_shape(arguments.frame_size)
    settings = [
        Simulation(
            length=arguments.length,
            qp=qp,
            shape=shape,
            hit_first=arguments.hit_first,
            views=arguments.views,
            varied=arguments.varied,
            spread=arguments.spread,
        )
        for qp in arguments.qp
    ]
    count = 0
    for number, (folder, clips) in enumerate(_clips_by_folder(arguments).items()):
        generated = arguments.generated if number == 0 else 0  # a corpus's first folder is for training
        count += simulate(clips, generated, folder, rates, settings, arguments.seed)
    return {"cases": count}, f"Wrote {count} cases to {arguments.output}"


def _frame_shape(text: str) -> tuple[int, int]:
    """Reads "WIDTHxHEIGHT" as (height, width)."""
    match = re.fullmatch(r"(\d+)x(\d+)", text)
    if match:
        width, height = map(int, match.groups())
        if all(side in _FRAME_SIDES and side % 2 == 0 for side in (width, height)):
            return height, width
    raise InputError(
        f"--frame-size must be two even sides from {_FRAME_SIDES[0]} to {_FRAME_SIDES[-1]}, not {text}"
    )


def _clips_by_folder(arguments: Namespace) -> dict[Path, list[Clip]]:
    """Gives each split of a corpus its own folder of cases, so that a fit never meets a test clip."""
    output = Path(arguments.output)
    if not any(map(is_corpus, arguments.paths)):
        if arguments.split or arguments.skip:
            raise InputError("--split and --skip are for a corpus")
        return {output: [Clip(path.name, path) for path in map(Path, arguments.paths)]}
    if len(arguments.paths) > 1:
        raise InputError("simulate takes videos, or one corpus")
    corpus = corpus_clips(arguments.paths[0], arguments.skip)
    clips = [clip for clip in corpus if arguments.split in (None, clip.split)]
    download(clips)
    if arguments.split:
        return {output: list(clips)}
    return {output / split: [clip for clip in clips if clip.split == split] for split in _SPLITS}
