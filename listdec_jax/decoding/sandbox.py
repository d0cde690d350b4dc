"""Trying many candidates from one decoder state, safe from crashes and hangs.

A decoder cannot be copied, but a process can. A small worker holds the decoder and forks for each
trial, so a trial costs one picture however long the stream is, and a crash costs only that trial.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.video.frame import Frame

T = TypeVar("T")
TRIAL_SECONDS = 10.0


class Sandbox:
    """A `Decoder` in a process of its own. Use it in a `with` block."""

    def __init__(self, codec: Codec, trial_seconds: float = TRIAL_SECONDS) -> None:
        self.codec = codec
        self._trial_seconds = trial_seconds
        self.parameter_sets = ParameterSets(codec)
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def reset(self) -> None:
        """Starts a new stream."""
        self.parameter_sets = ParameterSets(self.codec)
        self._request("reset", None)

    def feed(self, picture: annexb.Picture) -> None:
        """Advances the decoder for good."""
        self._request("feed", list(picture))
        self.parameter_sets.note(picture)

    def trial(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """`function(decoder, *arguments)` on a copy of the decoder; None if that crashes or hangs."""
        reply = self._request("trial", (function, arguments))
        return pickle.loads(reply) if reply else None

    def decode(self, picture: annexb.Picture) -> Frame | None:
        """What `picture` would decode to if it came next."""
        return self.trial(_frame, picture, 0)

    def previous(self, picture: annexb.Picture) -> Frame | None:
        """The frame that would be shown before `picture`."""
        return self.trial(_frame, picture, 1)

    def _start(self) -> None:
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        self._worker = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "listdec_jax.decoding.worker",
                self.codec.name,
                str(self._trial_seconds),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # A process that forks must have no threads.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
        )

    def _stop(self) -> None:
        self._worker.kill()
        with contextlib.suppress(BrokenPipeError):
            self._worker.__exit__(None, None, None)

    def _request(self, verb: str, argument: Any) -> bytes | None:
        assert self._worker.stdin and self._worker.stdout
        try:
            pickle.dump((verb, argument), self._worker.stdin)
            self._worker.stdin.flush()
            return pickle.load(self._worker.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            # A fed picture killed the worker itself. Its references are gone; the stream goes on.
            self._stop()
            self._start()
            parameter_sets, self.parameter_sets = list(self.parameter_sets), ParameterSets(self.codec)
            if parameter_sets:
                self.feed(parameter_sets)
            return None


def _frame(decoder: Decoder, picture: annexb.Picture, which: int) -> Frame | None:
    return decoder.shown(decoder.finish(picture)[which])
