"""`listdec calibrate`: simulate losses, fit the monitor to a decoder, evaluate it."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.monitor.cases import LOSS_RATES, find_cases, read_case, write_cases
from listdec_jax.monitor.evaluate import evaluate
from listdec_jax.monitor.fit import fit
from listdec_jax.monitor.presets import load_preset, save_preset
from listdec_jax.progress import progress


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("simulate", "fit", "evaluate"))
    add("paths", nargs="+", metavar="PATH", help="videos to simulate on; else folders of cases")
    add("-o", "--output", help="simulate: a folder for the cases; fit: a .safetensors preset")
    add("--rates", type=float, nargs="+", help="simulate: loss rates (default: 0.001 to 0.1)")
    add("--qp", type=int, nargs="+", default=[32], help="simulate: taken in turn by the videos")
    add("--length", type=int, default=30, help="simulate: frames in a case")
    add("--hit-first", action="store_true", help="simulate: the first frame loses slices too")
    add("--views", action="store_true", help="simulate: a random view of the video in each case")
    add("--steps", type=int, default=6000, help="fit: of the optimiser")
    add("--preset", default="ffmpeg", help="evaluate: ffmpeg, jm or a file")
    add("--seed", type=int, default=0)


def run(arguments: Namespace) -> tuple[Any, str]:
    if (arguments.action == "evaluate") == bool(arguments.output):
        raise InputError("simulate and fit need -o; evaluate takes none")
    paths = list(map(Path, arguments.paths))
    if arguments.action == "simulate":
        return _simulate(paths, arguments)
    names = [name for folder in paths for name in find_cases(folder)]
    if arguments.action == "evaluate":
        result = evaluate(
            map(read_case, progress(names, "evaluating", "case")), load_preset(arguments.preset)
        )
        return result, json.dumps(result, indent=2)
    if not arguments.output.endswith(".safetensors") or arguments.steps < 1:
        raise InputError("fit writes a .safetensors file, after at least one step")
    preset = fit(
        [list(read_case(name)) for name in progress(names, "measuring", "case")],
        arguments.steps,
        arguments.seed,
    )
    save_preset(arguments.output, preset)
    decays = {kind: rates._asdict() for kind, rates in preset.decays.items()}
    return {"preset": arguments.output, "decays": decays}, f"Wrote {arguments.output}: {decays}"


def _simulate(sources: list[Path], arguments: Namespace) -> tuple[Any, str]:
    rates, rng = arguments.rates or list(LOSS_RATES), np.random.default_rng(abs(arguments.seed))
    if not all(0 <= rate <= 0.5 for rate in rates) or not 2 <= arguments.length <= 1000:
        raise InputError("loss rates must be from 0 to 0.5, and --length from 2 to 1000 frames")
    if len({source.name for source in sources}) < len(sources):
        raise InputError("two sources have the same file name, and would write the same cases")
    for number, source in enumerate(progress(sources, "simulating", "clip")):
        write_cases(
            source,
            Path(arguments.output),
            rates,
            arguments.length,
            arguments.qp[number % len(arguments.qp)],
            rng,
            arguments.hit_first,
            arguments.views,
        )
    count = len(sources) * len(rates)
    return {"cases": count}, f"Wrote {count} cases to {arguments.output}"
