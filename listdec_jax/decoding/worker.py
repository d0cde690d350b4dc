"""The process behind a `Sandbox`: pickled commands on standard input, and replies on standard output."""

import pickle
import signal
import sys
from typing import Any

import listdec_jax.decoding.screening  # noqa: F401  (imported once here, with the probes, so that no fork has to)
from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.decoding.copies import ReplayedDecoder, on_copies
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.forks import in_forks, start_timer, stop_timer


def serve(codec: Codec, seconds: float) -> None:
    """Carries out commands until standard input ends. No picture or trial may take more than `seconds`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    decoder = Decoder(codec)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        command, argument = pickle.load(sys.stdin.buffer)
        if command == "reset":
            decoder = Decoder(codec)
        elif command == "feed":
            picture, number = argument
            start_timer(seconds)
            decoder.feed(picture, number)
            stop_timer()
        elif command == "paint_holes":
            decoder.paint_holes()
        elif command == "take_outputs":
            _reply(decoder.take_outputs(flush=argument))
        elif command == "trials":
            function, calls = argument
            _reply(list(in_forks(function, [(decoder, *arguments) for arguments in calls], seconds)))
        elif command == "replays":
            history, function, calls = argument
            _reply(on_copies(ReplayedDecoder(codec, history), function, calls, seconds))
        else:
            raise ValueError(f"unknown command {command!r}")


def _reply(reply: Any) -> None:
    pickle.dump(reply, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    codec_name, trial_seconds = sys.argv[1:]
    serve(CODECS[codec_name], float(trial_seconds))
