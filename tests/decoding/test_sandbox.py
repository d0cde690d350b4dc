import os
import time

import listdec_jax as ld
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.decoding.sandbox import Sandbox
from tests.support import flipped, stream_of


def crash(decoder):
    os.kill(os.getpid(), 9)


def hang(decoder):
    time.sleep(600)


def test_a_trial_leaves_no_trace_even_if_it_crashes_or_hangs(pictures):
    from tests.decoding import test_sandbox as importable

    with Sandbox(HEVC, trial_seconds=3) as sandbox:
        for picture in pictures[:8]:
            sandbox.feed(picture)
        wrong = flipped(pictures[8], 0.4)
        assert sandbox.decode(wrong) == ld.decode_frame(stream_of([*pictures[:8], wrong]), 8)
        assert sandbox.trial(importable.crash) is None
        assert sandbox.trial(importable.hang) is None
        assert sandbox.decode(pictures[8]) == ld.decode_frame(stream_of(pictures), 8)
        assert sandbox.previous(pictures[8]) == ld.decode_frame(stream_of(pictures), 7)


def test_a_dead_worker_is_replaced_and_keeps_the_parameter_sets(pictures):
    with Sandbox(HEVC) as sandbox:
        sandbox.feed(pictures[0])
        sandbox._worker.kill()
        sandbox._worker.wait()
        assert sandbox.decode(pictures[0][-1:]) == ld.decode_frame(stream_of(pictures), 0)
