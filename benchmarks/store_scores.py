"""Scores the benchmark with built-in scorers, and stores their rows in the package.

    python -m benchmarks.store_scores SCORER,... [TRACK,... [SPLIT,...]]        # by default all

Run it when a shipped scorer or the manifest changes. It fetches a backbone if one is needed.
"""

import itertools
import json
import sys

from listdec_jax.corpora.manifest import SOURCES, TRACKS, entries
from listdec_jax.evaluation.benchmark.leads import STORED
from listdec_jax.experiment.benchmark import Contestant, Track
from listdec_jax.storage import files


def main(names: str, tracks: str = ",".join(TRACKS), splits: str = ",".join(SOURCES)) -> None:
    for name in names.split(","):
        contestant = Contestant(name, download=True)
        for split, track_name in itertools.product(splits.split(","), tracks.split(",")):
            track = Track(track_name, split)
            assert len(track.numbers) == len(entries(track.config)), "this machine lacks some lists"
            scores = contestant.scores(track)
            scores["timed"] += ", stored"
            files.write(
                STORED / track.config / f"{name}.json", json.dumps(scores, separators=(",", ":")) + "\n"
            )
            print(f"{name} on {track.config}: {scores['seconds']:.3f} s a list", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
