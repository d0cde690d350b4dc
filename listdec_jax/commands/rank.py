"""`listdec rank`, which scores candidate files and names the best."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.commands import flags
from listdec_jax.output.progress import warn
from listdec_jax.repair.select import load_candidates
from listdec_jax.scoring.base import Scorer, check_same_size
from listdec_jax.storage import files
from listdec_jax.video.images import IMAGE_SUFFIXES, encode_png, frame_count
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="images, raw YUV, videos or bitstreams")
    add("--frame", type=int, help="default: the first in which the files differ")
    add("--stride", type=int, help="between the windows of a CNN or MANIQA")
    add("--maps", metavar="DIR", help="save each candidate's score map there as a PNG")
    add("--no-validate", dest="validate", action="store_false", help="judge bitstreams by pixels alone")
    flags.add_raw_format(parser)
    flags.add_scorer(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Scores one picture of each file, and returns the scores as a JSON document and as text."""
    names = arguments.files
    paths = [Path(name) for name in names]
    # The pictures and their scores are keyed by the file's place in the list. One that is ruled out has none.
    pictures, previous = load_candidates(
        paths, arguments.frame, arguments.size, arguments.validate, arguments.pixel_format
    )
    check_same_size({names[place]: picture for place, picture in pictures.items()})
    map_paths = []
    if arguments.maps:
        map_paths = [Path(arguments.maps, f"{place}-{paths[place].stem}.png") for place in pictures]
    files.check_outputs(map_paths, paths)

    scorer = flags.scorer_of(arguments, arguments.stride)
    _warn_of_idle_flags(arguments, paths, scorer)
    maps = scorer.score_maps(list(pictures.values()), previous)
    scores = {place: float(score_map.mean(dtype=np.float64)) for place, score_map in zip(pictures, maps)}
    if map_paths:
        height, width = pictures[min(pictures)].shape[:2]
        _save_maps(map_paths, maps, height, width)

    first = max(scores, key=scores.__getitem__)
    leaders = [names[place] for place in scores if place == first or scores[place] == scores[first]]
    candidates = [{"path": name, "score": scores.get(place)} for place, name in enumerate(names)]
    document: dict[str, Any] = {"best": leaders[0], "candidates": candidates}
    verdict = f"best: {leaders[0]}"
    if len(leaders) > 1:
        document["tied"] = leaders  # "best" stays a path, for the programs that open it
        verdict = f"no best: a tie between {', '.join(leaders)}"
    lines = [_score_line(name, scores.get(place)) for place, name in enumerate(names)]
    if scorer.window_count:
        document |= scorer.window_count.as_json()
        lines.append(f"estimated from {scorer.window_count.used} of {scorer.window_count.total} windows")
    lines.append(verdict)
    return document, "\n".join(lines)


def _warn_of_idle_flags(arguments: Namespace, paths: list[Path], scorer: Scorer) -> None:
    """Warns of each flag that was given, but does not apply to these files or to this scorer."""
    suffixes = {path.suffix.lower() for path in paths}
    if arguments.frame and suffixes <= IMAGE_SUFFIXES and max(map(frame_count, paths)) == 1:
        warn(f"--frame {arguments.frame} has no effect: the files are still images")
    if arguments.stride is not None and not scorer.has_stride:
        warn(f"--stride has no effect: it is for a CNN or MANIQA, and the model {arguments.model} is neither")
    if (arguments.size or arguments.pixel_format) and suffixes.isdisjoint(HEADERLESS_SUFFIXES):
        warn("--size and --pixel-format have no effect: no file is raw YUV")


def _save_maps(paths: list[Path], maps: list[np.ndarray], height: int, width: int) -> None:
    """Saves each score map as a heat map of the pictures' size."""
    # Matplotlib is slow to import, and only this flag needs it.
    from listdec_jax.output.plots import heat_maps

    for path, heat_map in zip(paths, heat_maps(maps, height, width)):
        files.write(path, encode_png(heat_map))


def _score_line(name: str, score: float | None) -> str:
    shown = "ruled out" if score is None else f"{score:.6f}"
    return f"{shown:>12}  {name}"
