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
from listdec_jax.decoding.forks import TRIAL_SECONDS, unpickled
from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame

T = TypeVar("T")

_MAX_FEEDS_AHEAD = 256  # after this many pictures, `feed` waits for the worker to catch up
_ATTEMPTS = 2  # of a request: the second goes to a new worker
_PIXELS_WORTH_A_FORK = 300_000  # a fork costs about as much as decoding so many


class Sandbox:
    """Holds a `Decoder` in a process of its own. Use it in a `with` block.

    `feed` advances the decoder. A trial works on a copy of it, and leaves no trace.

    Args:
      codec: The stream's codec.
      trial_seconds: The time after which a trial is taken to hang.
      shown: If given, the number and key-frame flag of each decoded picture are appended to it, in display
        order. It is complete after `finish`.

    Attributes:
      parameter_sets: Those of the pictures that were fed.
    """

    def __init__(
        self, codec: Codec, trial_seconds: float = TRIAL_SECONDS, shown: list[tuple[int, bool]] | None = None
    ) -> None:
        if not hasattr(os, "fork"):
            raise InputError(
                "decoding candidates needs fork(), which this system lacks; use Linux, macOS or WSL"
            )
        self.codec = codec
        self.parameter_sets = ParameterSets(codec)
        self._trial_seconds = trial_seconds
        self._shown = shown
        self._pictures_fed = 0
        self._pictures_output = 0
        self._history: list[annexb.Picture] | None = None  # the stream so far, if trials replay it
        self._start_worker()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_worker()

    def feed(self, picture: annexb.Picture) -> None:
        """Advances the decoder by an access unit, usually without waiting for it."""
        if self._history is not None:
            self._history.append(picture)
        self._send("feed", (list(picture), self._pictures_fed))
        self.parameter_sets.note(picture)
        self._pictures_fed += 1
        if self._pictures_fed % _MAX_FEEDS_AHEAD == 0:
            self._collect_outputs(flush=False)

    def paint_holes(self) -> None:
        """Calls `Decoder.paint_holes` on the decoder itself."""
        self._history = None
        self._send("paint_holes", None)

    def reset(self, pixels: int | None = None) -> None:
        """Starts a new stream. If its trials are known to follow only a few `pixels`, they need no forks."""
        self._history = [] if pixels is not None and pixels <= _PIXELS_WORTH_A_FORK else None
        self.parameter_sets = ParameterSets(self.codec)
        self._send("reset", None)

    def finish(self) -> int:
        """Ends the stream. Returns how many of its pictures were output."""
        self._collect_outputs(flush=True)
        return self._pictures_output

    def trial(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """Returns `function(decoder, *arguments)` on a copy of the decoder, or None if it crashes or hangs.

        The function is pickled by name, so the worker must be able to import it.
        """
        return self.trials(function, [arguments])[0]

    def trials(self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T | None]:
        """Runs one `trial` for each tuple of arguments, several at a time."""
        if not calls:
            return []
        if (history := self._history) is not None:
            self._send("replays", (history, function, calls))
            assert self._worker.stdout
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                return pickle.load(self._worker.stdout)
            self._restart_worker()
            self.reset()
            for picture in history:
                self.feed(picture)
        return [unpickled(result) for result in self._request("trials", (function, calls))]

    def decode(self, picture: annexb.Picture) -> Frame | None:
        """Returns what `picture` would decode to if it came next."""
        return self.trial(_decoded_frame, picture)

    def decode_each(self, pictures: Sequence[annexb.Picture]) -> list[Frame | None]:
        """Returns what each of several candidates would decode to if it came next."""
        return self.trials(_decoded_frame, [(picture,) for picture in pictures])

    def previous(self, picture: annexb.Picture) -> Frame | None:
        """Returns the decoded picture that would be shown before `picture`."""
        return self.trial(_previous_frame, picture)

    def _collect_outputs(self, flush: bool) -> None:
        outputs = self._request("take_outputs", flush)
        self._pictures_output += len(outputs)
        if self._shown is not None:
            self._shown += outputs

    def _request(self, command: str, argument: Any) -> Any:
        """Sends one of the commands of `worker.serve`, and waits for its reply."""
        for _ in range(_ATTEMPTS):
            self._send(command, argument)
            assert self._worker.stdout
            try:
                return pickle.load(self._worker.stdout)
            except (EOFError, pickle.UnpicklingError):
                self._restart_worker()
        raise OSError("the decoding process keeps stopping; any cause that it gave is above")

    def _send(self, command: str, argument: Any) -> None:
        """Sends a command to the worker, or to a new one if it has died."""
        try:
            self._write(command, argument)
        except BrokenPipeError:
            self._restart_worker()
            self._write(command, argument)

    def _write(self, command: str, argument: Any, flush: bool = True) -> None:
        assert self._worker.stdin
        pickle.dump((command, argument), self._worker.stdin)
        if flush:
            self._worker.stdin.flush()

    def _start_worker(self) -> None:
        # The worker imports from where this process does; -P keeps the working directory off its path.
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        python = [sys.executable, "-P", "-m", "listdec_jax.decoding.worker"]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(paths),
            "OPENBLAS_NUM_THREADS": "1",  # a process that forks must have no threads
        }
        self._worker = subprocess.Popen(
            [*python, self.codec.name, str(self._trial_seconds)], stdin=PIPE, stdout=PIPE, env=environment
        )

    def _stop_worker(self) -> None:
        self._worker.kill()
        with contextlib.suppress(BrokenPipeError):
            self._worker.__exit__(None, None, None)  # closes its pipes, and waits for it

    def _restart_worker(self) -> None:
        """Replaces a worker that a fed picture has killed. The references are lost; the stream goes on."""
        self._stop_worker()
        self._start_worker()
        if parameter_sets := list(self.parameter_sets):
            self._write("feed", (parameter_sets, self._pictures_fed), flush=False)


def _decoded_frame(decoder: Decoder, picture: annexb.Picture) -> Frame | None:
    return decoder.shown(decoder.finish(picture).output)


def _previous_frame(decoder: Decoder, picture: annexb.Picture) -> Frame | None:
    return decoder.shown(decoder.finish(picture).previous)
