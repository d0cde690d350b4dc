"""Trying many candidates from one decoder state, safe from crashes and hangs.

A decoder cannot be copied, but a process can. A small worker holds the decoder and forks for each
trial, so a trial costs one picture however long the stream is, and a crash costs only that trial.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from subprocess import PIPE
from typing import Any, Self, TypeVar

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.forks import TRIAL_SECONDS
from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame

T = TypeVar("T")
_FEEDS_AHEAD = 256  # that the worker may be behind by


class Sandbox:
    """A `Decoder` in a process of its own. Use it in a `with` block."""

    def __init__(
        self, codec: Codec, trial_seconds: float = TRIAL_SECONDS, shown: list[tuple[int, bool]] | None = None
    ) -> None:
        """`shown` gets the number of each picture output, in display order, and whether it is a key."""
        if not hasattr(os, "fork"):
            raise InputError(
                "decoding candidates needs fork(), which this system lacks; use Linux, macOS or WSL"
            )
        self.codec, self._shown, self._fed, self._output = codec, shown, 0, 0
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
        self._send("reset", None)

    def feed(self, picture: annexb.Picture) -> None:
        """Advances the decoder for good, without waiting for it."""
        self._send("feed", (list(picture), self._fed))
        self.parameter_sets.note(picture)
        self._fed += 1
        if not self._fed % _FEEDS_AHEAD:
            self._collect(flush=False)

    def paint_holes(self) -> None:
        self._send("paint", None)

    def finish(self) -> int:
        """Ends the stream. Returns how many of its pictures were output."""
        self._collect(flush=True)
        return self._output

    def trial(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """`function(decoder, *arguments)` on a copy of the decoder; None if that crashes or hangs."""
        return self.trials(function, [arguments])[0]

    def trials(self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T | None]:
        """Several at once, on all cores."""
        replies = self._request("trials", (function, calls)) if calls else []
        return [pickle.loads(reply) if reply else None for reply in replies]

    def decode_each(self, pictures: Sequence[annexb.Picture]) -> list[Frame | None]:
        return self.trials(_frame, [(picture, 0) for picture in pictures])

    def decode(self, picture: annexb.Picture) -> Frame | None:
        """What `picture` would decode to if it came next."""
        return self.trial(_frame, picture, 0)

    def previous(self, picture: annexb.Picture) -> Frame | None:
        """The frame that would be shown before `picture`."""
        return self.trial(_frame, picture, 1)

    def _start(self) -> None:
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        module = ["-P", "-m", "listdec_jax.decoding.worker"]
        command = [sys.executable, *module, self.codec.name, str(self._trial_seconds)]
        # A process that forks must have no threads.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
        self._worker = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, env=environment)

    def _stop(self) -> None:
        self._worker.kill()
        with contextlib.suppress(BrokenPipeError):
            self._worker.__exit__(None, None, None)

    def _collect(self, flush: bool) -> None:
        outputs = self._request("outputs", flush)
        self._output += len(outputs)
        if self._shown is not None:
            self._shown += outputs

    def _send(self, verb: str, argument: Any) -> None:
        assert self._worker.stdin
        try:
            pickle.dump((verb, argument), self._worker.stdin)
            self._worker.stdin.flush()
        except BrokenPipeError:
            self._restart()
            pickle.dump((verb, argument), self._worker.stdin)
            self._worker.stdin.flush()

    def _request(self, verb: str, argument: Any) -> Any:
        for _ in range(2):
            self._send(verb, argument)
            try:
                return pickle.load(self._worker.stdout)  # type: ignore[arg-type]
            except (EOFError, pickle.UnpicklingError):
                self._restart()
        raise OSError("the decoding process keeps stopping; any cause that it gave is above")

    def _restart(self) -> None:
        """A fed picture killed the worker itself. Its references are gone; the stream goes on."""
        self._stop()
        self._start()
        assert self._worker.stdin
        if parameter_sets := list(self.parameter_sets):
            pickle.dump(("feed", (parameter_sets, self._fed)), self._worker.stdin)


def _frame(decoder: Decoder, picture: annexb.Picture, which: int) -> Frame | None:
    return decoder.shown(decoder.finish(picture)[which])
