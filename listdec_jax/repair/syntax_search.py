"""The syntax search as a source of candidates for the receiver."""

import time
from collections.abc import Iterator

import numpy as np

from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.syntax import syntax_candidates
from listdec_jax.link import payloads, rtp
from listdec_jax.repair.flow import Flow
from listdec_jax.repair.listing import PacketReport, Patterns
from listdec_jax.repair.settings import RepairSettings


def syntax_search(
    frame: bytes,
    flow: Flow,
    costs: np.ndarray | None,
    sets: ParameterSets,
    settings: RepairSettings,
    report: PacketReport,
) -> Patterns:
    """The CRC only confirms what the syntax finds. Raises `UnsupportedError` where the parser cannot help."""
    if flow.codec != H264:
        raise UnsupportedError("HEVC")
    parameters, packet = read_parameters(sets), flow.as_received(frame)
    unit = packet.payload if packet else b""
    if not unit or H264.nal_type(unit) in (6, 7, 8, 24) or payloads.is_fragment(unit, H264):
        raise UnsupportedError("packets that are not one whole slice")
    start = 8 * frame.index(unit, flow.layout.payload + rtp.HEADER_SIZE)
    unit_costs = np.ones(8 * len(unit)) if costs is None else costs[start : start + 8 * len(unit)]

    def search() -> Iterator[np.ndarray]:
        deadline = time.monotonic() + settings.seconds

        def in_time() -> bool:
            report.timed_out |= time.monotonic() > deadline
            return not report.timed_out

        for units in syntax_candidates(unit, unit_costs, parameters, settings.list_size, in_time):
            for candidate in units:
                bits = start + np.flatnonzero(
                    np.unpackbits(np.frombuffer(candidate, "u1") ^ np.frombuffer(unit, "u1"))
                )
                if flow.crc and not flow.crc.syndrome(flip(frame, bits.tolist())):
                    yield bits[None]
                    return
            yield np.zeros((0, 1), int)

    return search
