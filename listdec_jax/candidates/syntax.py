"""Listing candidates for an H.264 slice from its syntax alone."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.h264.parameters import PictureParameterSet
from listdec_jax.bitstream.h264.slices import slice_start, trailing_bits
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.m_algorithm import m_algorithm

_ESCAPE_SEQUENCE = 0x000003  # its last byte is an emulation prevention byte (H.264, 7.4.1)
_MAX_DOUBTFUL_ESCAPES = 4  # each costs a search of its own


def syntax_candidates(
    unit: bytes,
    costs: np.ndarray,
    parameter_sets: Mapping[int, PictureParameterSet],
    list_size: int,
    in_time: Callable[[], bool] = lambda: True,
) -> Iterator[list[bytes]]:
    """Finds slices that obey the syntax, and are as long as a damaged one.

    Args:
      unit: The slice's NAL unit, as it was received.
      costs: (8 * bytes,) the cost of flipping each of its bits.
      parameter_sets: The stream's, from `read_parameters`.
      list_size: The number of paths that the M-algorithm keeps.
      in_time: The search stops when this returns False.

    Yields:
      A list of NAL units, likeliest first, for each hypothesis about the emulation prevention bytes.
    """
    received = np.frombuffer(unit, np.uint8)
    costs_by_byte = costs.reshape(-1, 8)
    for escapes in _escape_hypotheses(unit):
        rbsp = np.delete(received, escapes)
        bits = np.unpackbits(rbsp).tolist()
        bit_costs = np.delete(costs_by_byte, escapes, axis=0).ravel().tolist()
        found = m_algorithm(bits, bit_costs, slice_start(parameter_sets), trailing_bits, list_size, in_time)
        candidates = (annexb.escape(flip(rbsp.tobytes(), sequence.flips)) for sequence in found)
        yield [candidate for candidate in candidates if len(candidate) == len(unit)]


def _escape_hypotheses(unit: bytes) -> Iterator[list[int]]:
    """Yields the offsets of the emulation prevention bytes: as received, then as if one were made or hidden.

    One wrong bit can do either.
    """
    distances = {
        offset: (int.from_bytes(unit[offset - 2 : offset + 1]) ^ _ESCAPE_SEQUENCE).bit_count()
        for offset in range(3, len(unit))  # after the NAL unit header and two zeros
    }
    as_received = {offset for offset, distance in distances.items() if distance == 0}
    yield sorted(as_received)
    doubtful = [offset for offset, distance in distances.items() if distance <= 1]
    for offset in doubtful[:_MAX_DOUBTFUL_ESCAPES]:
        yield sorted(as_received ^ {offset})
