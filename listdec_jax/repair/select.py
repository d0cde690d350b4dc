"""`listdec_jax.select`: the best of several candidates, which are streams or files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.files import PathLike
from listdec_jax.repair.candidate_files import load_candidates, read_stream
from listdec_jax.repair.choose import decode_candidates
from listdec_jax.scoring.load import ScorerLike, as_scorer


@dataclass(frozen=True)
class Choice:
    index: int
    scores: np.ndarray  # -inf for a candidate that cannot be decoded, or that validation ruled out


def select(
    streams: Sequence[bytes | PathLike],
    index: int | None = None,
    scorer: ScorerLike | None = None,
    validate: bool = True,
) -> Choice:
    """Chooses the best of several candidates.

    Args:
      streams: Annex B streams, or the paths of any files that `listdec rank` takes.
      index: The picture to judge, in decoding order. For files it may be None, which stands for the
        first picture in which they differ.
      scorer: Anything that `load_scorer` takes; by default the shipped scorer.
      validate: Whether the scorer gets only the candidates whose slices are sound, if any is.

    Returns:
      The best candidate's place in `streams`, and every candidate's score.
    """
    if isinstance(streams, bytes | str | os.PathLike) or not len(streams):
        raise InputError("there must be a list of at least one candidate stream")
    images: dict[int, Any]
    paths = [Path(stream) for stream in streams if isinstance(stream, str | os.PathLike)]
    if len(paths) == len(streams):
        images, previous = load_candidates(paths, index, "", validate)
    elif index is None:
        raise InputError("streams that are given as bytes need the index of the picture to judge")
    else:
        contents = [read_stream(Path(s)) if isinstance(s, str | os.PathLike) else s for s in streams]
        images, previous = decode_candidates(contents, index, validate)
    scores = np.full(len(streams), -np.inf)
    scores[list(images)] = as_scorer(scorer).score(list(images.values()), previous)
    return Choice(int(scores.argmax()), scores)
