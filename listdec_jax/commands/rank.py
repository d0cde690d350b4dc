"""`listdec rank`, which scores candidate files and names the best."""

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
    """Scores one picture of each file, and returns the scores as a JSON document and as text."""
    names = arguments.files
    paths = [Path(name) for name in names]
    # The pictures and their scores are keyed by the file's place in the list. One that is ruled out has none.
    pictures, previous = load_candidates(paths, arguments.frame, arguments.size, arguments.validate)
    check_same_size({names[place]: picture for place, picture in pictures.items()})
    map_paths = []
    if arguments.maps:
        map_paths = [Path(arguments.maps, f"{place}-{paths[place].stem}.png") for place in pictures]
    files.check_outputs(map_paths, paths)

    scorer = flags.scorer_of(arguments, arguments.stride)
    maps = scorer.score_maps(list(pictures.values()), previous)
    scores = {place: float(score_map.mean(dtype=np.float64)) for place, score_map in zip(pictures, maps)}
    if map_paths:
        height, width = pictures[min(pictures)].shape[:2]
        _save_maps(map_paths, maps, height, width)

    best = names[max(scores, key=scores.__getitem__)]
    candidates = [{"path": name, "score": scores.get(place)} for place, name in enumerate(names)]
    document: dict[str, Any] = {"best": best, "candidates": candidates}
    lines = [_score_line(name, scores.get(place)) for place, name in enumerate(names)]
    if scorer.window_count:
        document |= scorer.window_count.as_json()
        lines.append(f"estimated from {scorer.window_count.used} of {scorer.window_count.total} windows")
    lines.append(f"best: {best}")
    return document, "\n".join(lines)


def _save_maps(paths: list[Path], maps: list[np.ndarray], height: int, width: int) -> None:
    """Saves each score map as a heat map of the pictures' size."""
    # Matplotlib is slow to import, and only this flag needs it.
    from listdec_jax.plots import heat_maps

    for path, heat_map in zip(paths, heat_maps(maps, height, width)):
        files.write(path, encode_png(heat_map))


def _score_line(name: str, score: float | None) -> str:
    shown = "ruled out" if score is None else f"{score:.6f}"
    return f"{shown:>12}  {name}"
