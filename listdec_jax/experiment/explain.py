"""Finds the list that `explain` draws: in a workdir's evaluation, or in the benchmark."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.corpora import manifest
from listdec_jax.errors import InputError
from listdec_jax.evaluation.benchmark import tracks
from listdec_jax.evaluation.benchmark.leads import stored_scores
from listdec_jax.evaluation.explain import Drawn, draw, explain_evaluation, titled
from listdec_jax.evaluation.lists import ScoredList
from listdec_jax.evaluation.metrics import choose
from listdec_jax.experiment.benchmark import Contestant, Track
from listdec_jax.experiment.evaluation import windows_of
from listdec_jax.scoring.load import ScorerLike, has_weights
from listdec_jax.storage import files
from listdec_jax.weights.shipped import SHIPPED


def explain(
    run: ScorerLike,
    set: str | None = None,
    index: int | None = None,
    *,
    track: str | None = None,
    split: str = "test",
    skip: tuple[str, ...] = (),
    **loading: Any,
) -> Figure:
    """Draws a list: each candidate, its difference from the intact frame, and its score map.

    The windows in which a wrong candidate scores higher than the intact frame are outlined.

    Args:
      run: A workdir, or the folder of one scorer or evaluation in it. With `track`, it is any scorer.
      set: A set's name, for its latest evaluation. By default it is the first set of the latest results
        that has a wrong decision.
      index: The list's number, as in `lists.csv` or the benchmark's manifest; by default the first wrong one.
      track: Draws a list of this track of the benchmark, with the previous frame and faint damage amplified.
      split: As for `benchmark`, and so is `skip`.
      **loading: `network`, `trust` and `download`, as for `load_scorer`.

    Returns:
      A Matplotlib figure. Each pixel of a frame is one pixel, but a track's small frames are enlarged.
    """
    if track is None:
        if split != "test" or skip:
            raise InputError(
                "a split, and clips to skip, are for a track of the benchmark; name the track too"
            )
        if (not has_weights(run) or run in SHIPPED) and not files.resolve(str(run)).exists():
            raise InputError(
                f"a scorer has no lists of its own; name a track (--track) of {', '.join(manifest.TRACKS)}"
            )
        return explain_evaluation(run, set, index)  # type: ignore[arg-type]
    if set is not None:
        raise InputError("name either a set of a workdir or a track of the benchmark, not both")
    return _explain_track(Track(track, split, tuple(skip)), Contestant(run, **loading), index)


def _explain_track(track: Track, contestant: Contestant, number: int | None) -> Figure:
    entries = manifest.entries(track.config)
    if number is None:
        number = _first_failure(track, contestant)
    elif number not in track.listed or number not in track.numbers:
        raise InputError(
            f"{track.config} has no list {number} here; the manifest has 0 to {len(entries) - 1}"
        )
    entry, candidate_list = entries[number], track.lists[track.numbers.index(number)]
    scored = ScoredList(candidate_list, contestant.scorer)
    members = candidate_list.decodable
    psnr, scores = np.array([np.inf, *entry.psnr])[members], scored.scores[members]
    place = choose(scores, np.isinf(psnr), psnr)
    captions = [
        f"candidate {member}, {score - scores[0]:+.3g}, "
        + ("equal" if np.isinf(decibels) else f"{decibels:.1f} dB")
        if member
        else f"intact, score {score:.5g}"
        for member, score, decibels in zip(members, scores, psnr)
    ]
    stream = entry.stream
    coding = f"{stream.codec}, {'I' if entry.intra else 'P'} frame, QP {stream.qp}"
    heading = f"{track.config}, list {number}: {stream.clip}, {coding}. Score, PSNR: against the intact frame"
    title = titled(heading, candidate_list, bool(np.isinf(psnr[place])), is_sampled=bool(scored.windows))
    drawn = Drawn(title, np.array(scored.maps), captions, int(members[place]), windows_of(contestant.scorer))
    return draw(candidate_list, drawn, magnified=True)


def _first_failure(track: Track, contestant: Contestant) -> int:
    stored = [
        scores for scores in stored_scores(track.config).values() if scores["scorer"] == contestant.digest
    ]
    chooser = tracks.by_scores(track.name, stored[0] if stored else contestant.scores(track))
    whole = tracks.TESTS[track.name][-1]
    for number in track.numbers:
        is_right, _ = tracks.outcome(
            track.name, whole, number, manifest.entries(track.config)[number], chooser
        )
        if not is_right:
            return number
    raise InputError(f"every choice in {track.config} is right; name a list to draw")
