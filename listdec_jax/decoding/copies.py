"""Calling a function on copies of a decoder, which FFmpeg cannot copy.

A fork of the process copies any decoder. But it costs as much as twenty decodings of a small picture, so a
decoder near the start of its stream is better made again.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import Codec
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.forks import TRIAL_SECONDS, in_forks, start_timer, stop_timer, unpickled

T = TypeVar("T")


class ReplayedDecoder(Decoder):
    """A decoder that has been fed `history`, and is copied by feeding that to a new one."""

    def __init__(self, codec: Codec, history: Sequence[annexb.Picture]) -> None:
        super().__init__(codec)
        self._history = history
        for picture in history:
            self.feed(picture)

    def copy(self) -> "ReplayedDecoder":
        return ReplayedDecoder(self._codec, self._history)


def on_copies(
    decoder: Decoder,
    function: Callable[..., T],
    calls: Iterable[tuple[Any, ...]],
    seconds: float = TRIAL_SECONDS,
) -> list[T | None]:
    """Returns `function(copy, *arguments)` for each tuple of arguments. Call it only inside a sandbox.

    In a fork, a call that crashes or takes more than `seconds` gives None. On a replayed copy it ends this
    process, and the `Sandbox` then tries again with forks.
    """
    stop_timer()  # each call has a timer of its own
    if not isinstance(decoder, ReplayedDecoder):
        return list(
            map(unpickled, in_forks(function, [(decoder, *arguments) for arguments in calls], seconds))
        )
    results: list[T | None] = []
    for arguments in calls:
        start_timer(seconds)
        results.append(function(decoder.copy(), *arguments))
    stop_timer()
    return results
