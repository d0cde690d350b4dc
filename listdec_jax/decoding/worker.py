"""The process behind `Sandbox`: pickled requests on standard input, replies on standard output."""

import pickle
import signal
import sys
from typing import Any

import listdec_jax.decoding.probes  # noqa: F401  (once here, not in every fork)
from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.forks import in_forks


def serve(codec: Codec, seconds: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    decoder = Decoder(codec)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        verb, argument = pickle.load(sys.stdin.buffer)
        if verb == "reset":
            decoder = Decoder(codec)
        elif verb == "feed":
            signal.setitimer(signal.ITIMER_REAL, seconds)
            decoder.feed(*argument)
            signal.setitimer(signal.ITIMER_REAL, 0)
        elif verb == "paint":
            decoder.paint_holes()
        elif verb == "outputs":
            _reply(decoder.take_outputs(flush=argument))
        else:
            function, calls = argument
            _reply(list(in_forks(function, [(decoder, *arguments) for arguments in calls], seconds)))


def _reply(reply: Any) -> None:
    pickle.dump(reply, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve(CODECS[sys.argv[1]], float(sys.argv[2]))
