"""Candidates for an H.264 slice from its syntax alone."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.h264.parameters import Parameters
from listdec_jax.bitstream.h264.slices import slice_start, trailing_bits
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.m_algorithm import m_algorithm

_DOUBTFUL_ESCAPES = 4


def syntax_candidates(
    unit: bytes,
    costs: np.ndarray,
    sets: Mapping[int, Parameters],
    list_size: int,
    in_time: Callable[[], bool] = lambda: True,
) -> Iterator[list[bytes]]:
    """Feasible NAL units of the same length, best first: a list for each reading of the escape bytes."""
    received = np.frombuffer(unit, np.uint8)
    for escapes in _readings(unit):
        payload = np.delete(received, escapes)
        kept_costs = np.delete(costs.reshape(-1, 8), escapes, 0).ravel().tolist()
        found = m_algorithm(
            np.unpackbits(payload).tolist(), kept_costs, slice_start(sets), trailing_bits, list_size, in_time
        )
        units = (annexb.escape(flip(payload.tobytes(), sequence.flips)) for sequence in found)
        yield [candidate for candidate in units if len(candidate) == len(unit)]


def _readings(unit: bytes) -> Iterator[list[int]]:
    """Which bytes are emulation prevention: first as received, then as if an error made or hid one."""
    distance = {end: (int.from_bytes(unit[end - 2 : end + 1]) ^ 3).bit_count() for end in range(3, len(unit))}
    received = {end for end, wrong in distance.items() if not wrong}
    yield sorted(received)
    for end in [end for end, wrong in distance.items() if wrong <= 1][:_DOUBTFUL_ESCAPES]:
        yield sorted(received ^ {end})
