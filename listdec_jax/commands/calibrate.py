"""`listdec calibrate`: simulate losses, fit the monitor to a decoder, evaluate it."""

import json
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import corpus_clips, is_corpus
from listdec_jax.errors import InputError
from listdec_jax.monitor.calibration.cases import LOSS_RATES, Simulation, find_cases, read_case
from listdec_jax.monitor.calibration.evaluate import cross_validate, evaluate, measure, simulate
from listdec_jax.monitor.calibration.fit import fit
from listdec_jax.monitor.estimator import load_preset, save_preset
from listdec_jax.progress import progress
from listdec_jax.video.clip import Clip

_SPLITS = ("train", "validation", "test")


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
    add("--split", choices=_SPLITS, help="simulate: only this split of a corpus (default: a folder for each)")
    flags.add_skip(parser)
    add("--generated", type=int, default=0, metavar="N", help="simulate: N generated videos too")
    add("--steps", type=int, default=6000, help="fit, cross-validate: of the optimiser")
    add("--folds", type=int, default=3, help="cross-validate: groups of source videos")
    add("--preset", default="ffmpeg", help="evaluate: ffmpeg, jm or a file")
    add("--seed", type=int, default=0)


def run(arguments: Namespace) -> tuple[Any, str]:
    if (arguments.action in ("simulate", "fit")) != bool(arguments.output):
        raise InputError("simulate and fit need -o; evaluate and cross-validate take none")
    if arguments.steps < 1:
        raise InputError("a fit takes at least one step")
    if arguments.action == "simulate":
        return _simulate(arguments)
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
    if not arguments.output.endswith(".safetensors"):
        raise InputError("fit writes a .safetensors file")
    preset = fit(measure(names), arguments.steps, arguments.seed)
    save_preset(arguments.output, preset)
    decays = {kind: rates._asdict() for kind, rates in preset.decays.items()}
    return {"preset": arguments.output, "decays": decays}, f"Wrote {arguments.output}: {decays}"


def _simulate(arguments: Namespace) -> tuple[Any, str]:
    rates = (arguments.rates or list(LOSS_RATES)) * arguments.repeat
    if not rates or not all(0 <= rate <= 0.5 for rate in rates) or not 2 <= arguments.length <= 1000:
        raise InputError("loss rates must be from 0 to 0.5, --length from 2 to 1000, and --repeat at least 1")
    size = re.fullmatch(r"(\d*[02468])x(\d*[02468])", arguments.frame_size)
    if not size or not all(32 <= int(side) <= 4096 for side in size.groups()):
        raise InputError(f"--frame-size must be two even sides from 32 to 4096, not {arguments.frame_size}")
    shape, looks = (int(size[2]), int(size[1])), (arguments.hit_first, arguments.views, arguments.varied)
    settings = [Simulation(arguments.length, qp, shape, *looks) for qp in arguments.qp]
    count = 0
    for number, (folder, clips) in enumerate(_clips_by_folder(arguments).items()):
        generated = 0 if number else arguments.generated
        count += simulate(clips, generated, folder, rates, settings, arguments.seed)
    return {"cases": count}, f"Wrote {count} cases to {arguments.output}"


def _clips_by_folder(arguments: Namespace) -> dict[Path, list[Clip]]:
    """Gives each split of a corpus its own folder of cases, so that a fit never meets a test clip."""
    output = Path(arguments.output)
    if not any(map(is_corpus, arguments.paths)):
        if arguments.split or arguments.skip:
            raise InputError("--split and --skip are for a corpus")
        return {output: [Clip(path.name, path) for path in map(Path, arguments.paths)]}
    if len(arguments.paths) > 1:
        raise InputError("simulate takes videos, or one corpus")
    clips = [
        c for c in corpus_clips(arguments.paths[0], arguments.skip) if arguments.split in (None, c.split)
    ]
    download(clips)
    if arguments.split:
        return {output: list(clips)}
    return {output / split: [clip for clip in clips if clip.split == split] for split in _SPLITS}
