"""Ruling out, cheaply, most of the wrong packets that validation would reject.

Validation spends up to ten decodings on a packet. A search that tries thousands first screens them here, with
fewer than two each. Screening never rejects a packet that would pass and change the picture, so it changes a
search's speed and not what it finds.
"""

from collections.abc import Sequence

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import may_parse
from listdec_jax.decoding.copies import on_copies
from listdec_jax.decoding.decoder import Decoder, lost_blocks
from listdec_jax.decoding.probes import pixel_digest
from listdec_jax.decoding.sandbox import Sandbox


def screen(sandbox: Sandbox, picture: annexb.Picture, index: int, packets: Sequence[bytes]) -> list[bool]:
    """Tells for each packet whether it may both pass validation and change the picture.

    Args:
      sandbox: Has been fed the pictures before this one.
      picture: The intact access unit.
      index: Which of its NAL units the packets stand in for.
      packets: Wrong versions of that slice.
    """
    undecided = [True] * len(packets)
    if sandbox.codec == H264:
        try:
            parameter_sets = read_parameters([*sandbox.parameter_sets, *picture])
        except UnsupportedError:
            return undecided
        return list(may_parse(picture[index], packets, parameter_sets))
    if any(map(HEVC.is_slice, picture[index + 1 :])):
        return undecided  # only a picture's last slice must end where the picture does
    return sandbox.trial(_screen_last_slice, picture[: index + 1], packets) or undecided


def _screen_last_slice(decoder: Decoder, units: annexb.Picture, packets: Sequence[bytes]) -> list[bool]:
    """Makes the first steps of `probes._ends_in_place`, in the order that rejects soonest."""
    *before, intact_packet = units

    def digest_of(packet: bytes) -> int | None:
        return on_copies(decoder, _digest_if_whole, [([*before, packet],)])[0]

    def may_end_in_place(packet: bytes) -> bool:
        digest = digest_of(packet)
        if digest in (None, intact):
            return False
        is_all_tail = len(packet) <= 2 * slice_end.TAIL_SIZE
        reads_its_tail = is_all_tail or digest_of(slice_end.with_other_tail(packet)) != digest
        return reads_its_tail and digest_of(slice_end.lowered(packet)) == digest

    intact = digest_of(intact_packet)
    return list(map(may_end_in_place, packets))


def _digest_if_whole(decoder: Decoder, picture: annexb.Picture) -> int | None:
    output = decoder.finish(picture).output
    if not output or (lost_blocks(output).any() and not decoder.has_other_holes(output)):
        return None
    return pixel_digest(output)
