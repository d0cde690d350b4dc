"""`listdec rank`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import files
from listdec_jax.commands import flags
from listdec_jax.repair.select import load_candidates
from listdec_jax.scoring.base import check_same_size
from listdec_jax.video.images import encode_png


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="images, raw YUV, videos or bitstreams")
    add("--frame", type=int, help="default: the first in which the files differ")
    add("--stride", type=int, help="between the windows of a CNN or MANIQA")
    add("--maps", metavar="DIR", help="save each candidate's score map there as a PNG")
    add("--no-validate", dest="validate", action="store_false", help="judge bitstreams by pixels alone")
    flags.add_size(parser)
    flags.add_scorer(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    names, paths = arguments.files, list(map(Path, arguments.files))
    images, previous = load_candidates(paths, arguments.frame, arguments.size, arguments.validate)
    check_same_size({names[i]: image for i, image in images.items()})
    targets = [Path(arguments.maps, f"{i}-{paths[i].stem}.png") for i in images] if arguments.maps else []
    files.check_outputs(targets, paths)

    scorer = flags.scorer_of(arguments, arguments.stride)
    maps = scorer.score_maps(list(images.values()), previous)
    scores = {i: float(grid.mean(dtype=np.float64)) for i, grid in zip(images, maps)}
    if targets:
        from listdec_jax.plots import heat_maps

        for target, picture in zip(targets, heat_maps(maps, *images[min(images)].shape[:2])):
            files.write(target, encode_png(picture))

    best = max(scores, key=scores.__getitem__)
    candidates = [{"path": name, "score": scores.get(i)} for i, name in enumerate(names)]
    lines = [
        f"{f'{scores[i]:.6f}' if i in scores else 'ruled out':>12}  {name}" for i, name in enumerate(names)
    ]
    document: dict[str, Any] = {"best": names[best], "candidates": candidates}
    if scorer.window_count:
        document |= scorer.window_count.as_json()
        lines.append(f"estimated from {scorer.window_count.used} of {scorer.window_count.total} windows")
    return document, "\n".join([*lines, f"best: {names[best]}"])
