"""The process behind `Sandbox`: pickled requests on standard input, replies on standard output."""

import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable
from typing import Any

import listdec_jax.decoding.validation  # noqa: F401  (once here, not in every fork)
from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.decoding.decoder import Decoder


def serve(codec: Codec, seconds: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    decoder = Decoder(codec)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        verb, argument = pickle.load(sys.stdin.buffer)
        reply = None
        if verb == "reset":
            decoder = Decoder(codec)
        elif verb == "feed":
            signal.setitimer(signal.ITIMER_REAL, seconds)
            decoder.feed(argument)
            signal.setitimer(signal.ITIMER_REAL, 0)
        else:
            function, arguments = argument
            reply = _in_a_fork(function, (decoder, *arguments), seconds)
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _in_a_fork(function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> bytes | None:
    """The pickled result, or None if the fork died or the timer killed it."""
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            with open(writer, "wb") as pipe:
                pickle.dump(function(*arguments), pipe, pickle.HIGHEST_PROTOCOL)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    os.close(writer)
    with open(reader, "rb") as pipe:
        result = pipe.read()
    return result if os.waitpid(child, 0)[1] == 0 else None


if __name__ == "__main__":
    serve(CODECS[sys.argv[1]], float(sys.argv[2]))
