"""Access units: grouping ordered packets by their picture, and joining their payloads into NAL units.

`assemble` cuts the stream of packets into `AccessUnit`s. A `Draft` is one of them under repair, which gives
its NAL units under any hypothesis about its doubtful packets.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.link.rtp import CLOCK, RtpPacket
from listdec_jax.repair.candidate_list import Candidate
from listdec_jax.repair.jitter_buffer import BufferedPacket, ticks_between
from listdec_jax.video.timeline import Stamp

_MAX_PACKETS = 1 << 15  # in one access unit; this bounds the memory if a stream never starts another
_SIGNS_NEEDED = 2  # for a doubtful packet to start an access unit, since one wrong bit can fake one sign
_STOP_BIT = b"\x80"  # ends a NAL unit's payload

# A choice of one candidate for each of some damaged packets.
Hypothesis = dict[BufferedPacket, Candidate]
# The packets that hold the fragments of one NAL unit, or else one packet with whole NAL units.
Group = list[BufferedPacket]


class AccessUnit(NamedTuple):
    """Holds the packets of one coded picture, in order."""

    packets: list[BufferedPacket]
    maybe_unfinished: bool  # whether its last packets may be missing

    @property
    def follows_restart(self) -> bool:
        return any(packet.after_restart for packet in self.packets)

    def stamp(self, clock: int) -> Stamp:
        """Returns its timestamp, from a trusted packet if it has one. `clock` counts the restarts."""
        source = next((packet for packet in reversed(self.packets) if packet.trusted), self.packets[-1])
        return Stamp(source.rtp.timestamp, source.trusted, clock)


def assemble(in_order: Iterable[BufferedPacket], codec: Codec) -> Iterator[AccessUnit]:
    """Groups ordered packets into access units. Each is yielded when the next one's first packet comes."""
    packets: list[BufferedPacket] = []
    has_slice = False
    last_trusted: RtpPacket | None = None
    for packet in _with_mended_fragment_headers(_without_padding(in_order), codec):
        is_full = len(packets) == _MAX_PACKETS
        if is_full or (packets and _starts_access_unit(packet, packets[-1], has_slice, last_trusted, codec)):
            yield AccessUnit(packets, maybe_unfinished=packet.after_gap and not _marks_end(packets[-1]))
            packets = []
            has_slice = False
            last_trusted = None
        packets.append(packet)
        if packet.trusted:
            last_trusted = packet.rtp
        has_slice |= any(map(codec.is_slice, payloads.unit_starts(packet.rtp.payload, codec)))
    if packets:
        yield AccessUnit(packets, maybe_unfinished=not packets[-1].rtp.marker)


class Draft:
    """Holds an access unit under repair, with the candidates that have been chosen for it so far.

    Attributes:
      packets: Its packets, in order.
      groups: The same packets, with the fragments of each NAL unit together.
      chosen: The candidates of the damaged packets that are settled.
      maybe_unfinished: Whether any of its packets may be missing.
      intact: Whether its references, and all that is settled of it, are known to be the sender's.
    """

    def __init__(
        self,
        access_unit: AccessUnit,
        codec: Codec,
        keep_unrepaired: bool,
        preamble: list[bytes],
        references_intact: bool,
    ) -> None:
        """Starts the draft. `preamble` holds any parameter sets that did not come in packets."""
        self.codec = codec
        self._keep_unrepaired = keep_unrepaired
        self._preamble = preamble
        self.packets = access_unit.packets
        self.groups = _group_fragments(self.packets, codec)
        self.chosen: Hypothesis = {
            packet: packet.candidates[0]
            for packet in self.packets
            if packet.candidate_list and packet.trusted
        }
        has_holes = _has_inner_gap(self.packets) or not all(map(self.is_whole, self.groups))
        self.maybe_unfinished = has_holes or access_unit.maybe_unfinished
        follows_intact = references_intact and not self.packets[0].after_gap
        self.intact = not has_holes and (follows_intact or codec.refreshes(self.nal_units()))

    def nal_units(
        self, hypothesis: Hypothesis | None = None, packets: list[BufferedPacket] | None = None
    ) -> list[bytes]:
        """Returns the NAL units that the chosen candidates give, together with those of a hypothesis.

        If `packets` is given, only they are used, and a NAL unit that they leave open is ended there.
        """
        chosen = self.chosen | (hypothesis or {})
        used = self.packets if packets is None else packets
        stream: list[bytes | None] = []  # None stands for missing packets
        for packet in used:
            if packet.after_gap:
                stream.append(None)
            if packet in chosen:
                stream.append(chosen[packet].rtp.payload)
            elif packet.trusted or self._keep_unrepaired:
                stream.append(packet.rtp.payload)
            else:
                stream.append(None)
        last = stream[-1] if packets else None
        if last and not payloads.ends_unit(last, self.codec):
            stream.append(payloads.fragment_header(last, self.codec, first=False, last=True) + _STOP_BIT)
        return self._preamble + list(payloads.depacketise(stream, self.codec))

    def up_to(self, last: BufferedPacket) -> list[BufferedPacket]:
        """Returns its packets up to and including `last`."""
        return self.packets[: self.packets.index(last) + 1]

    def is_whole(self, group: Group) -> bool:
        """Tells whether a group has all the fragments of its NAL unit."""
        has_start = not payloads.continues_unit(group[0].rtp.payload, self.codec)
        has_end = payloads.ends_unit(group[-1].rtp.payload, self.codec)
        return has_start and has_end and not _has_inner_gap(group)

    def may_hold_slice(self, group: Group) -> bool:
        return bool(self._possible_nal_types(group) & self.codec.slices)

    def may_hold_parameter_set(self, group: Group) -> bool:
        return bool(self._possible_nal_types(group) & self.codec.parameter_sets)

    def corrects_only_beside_slices(
        self, group: Group, hypothesis: Hypothesis, packet: BufferedPacket
    ) -> bool:
        """Tells whether a group holds more than slices, and a packet's candidate changes no slice."""
        corrected = {
            one: hypothesis[one].rtp.payload if one in hypothesis else one.rtp.payload for one in group
        }
        with_candidate = list(payloads.depacketise(corrected.values(), self.codec))
        without = payloads.depacketise((corrected | {packet: packet.rtp.payload}).values(), self.codec)
        slices = list(filter(self.codec.is_slice, with_candidate))
        return slices != with_candidate and slices == list(filter(self.codec.is_slice, without))

    def _possible_nal_types(self, group: Group) -> set[int]:
        """Returns the types of a group's NAL units, under every candidate of its first packet."""
        first = group[0]
        if first.trusted or not first.candidates:
            versions = [first.rtp.payload]
        else:
            versions = [candidate.rtp.payload for candidate in first.candidates]
        nal_units = [
            unit for payload in versions if payload for unit in payloads.unit_starts(payload, self.codec)
        ]
        if len(group) > 1:  # a sender that glues NAL units together may begin one in any fragment
            nal_units += payloads.depacketise((packet.rtp.payload for packet in group), self.codec)
        return set(map(self.codec.nal_type, nal_units))


def _group_fragments(packets: list[BufferedPacket], codec: Codec) -> list[Group]:
    groups: list[Group] = []
    for packet in packets:
        nal_unit_is_open = groups and not payloads.ends_unit(groups[-1][-1].rtp.payload, codec)
        if nal_unit_is_open and payloads.continues_unit(packet.rtp.payload, codec):
            groups[-1].append(packet)
        else:
            groups.append([packet])
    return groups


def _has_inner_gap(packets: list[BufferedPacket]) -> bool:
    return any(packet.after_gap for packet in packets[1:])


# Where an access unit starts.


def _starts_access_unit(
    packet: BufferedPacket,
    previous: BufferedPacket,
    has_slice: bool,
    last_trusted: RtpPacket | None,
    codec: Codec,
) -> bool:
    """Tells whether a packet starts the next access unit.

    `previous`, `has_slice` and `last_trusted` describe the present one. That ends once it has a slice, and
    the timestamp changes or a NAL unit comes that opens a picture.
    """
    reference = last_trusted or previous.rtp
    continues_unit = payloads.continues_unit(packet.rtp.payload, codec)
    nal_units = [] if continues_unit else payloads.unit_starts(packet.rtp.payload, codec)
    opens_picture = bool(nal_units) and codec.opens_picture(nal_units[0])
    has_new_time = packet.rtp.timestamp != reference.timestamp
    # An access unit whose first fragment or only header was lost shows no slice, but still has its own time.
    if not has_slice and (not has_new_time or _holds_only_prefixes(previous, codec)):
        return False
    if packet.trusted:
        time_tells = packet.after_gap or (bool(nal_units) and last_trusted is not None)
        return opens_picture or packet.after_restart or (has_new_time and time_tells)

    if not (packet.after_gap or nal_units):
        return False
    # A real step of the clock is short, and changes more bits than the one that damage would.
    changed_bits = (packet.rtp.timestamp ^ reference.timestamp).bit_count()
    is_real_step = changed_bits > 1 and abs(ticks_between(reference, packet.rtp)) < CLOCK
    signs = (opens_picture, has_new_time, is_real_step, packet.after_gap, _marks_end(previous))
    return sum(signs) >= _SIGNS_NEEDED


def _marks_end(packet: BufferedPacket) -> bool:
    """Tells whether a packet is surely the last of its access unit, which RTP's marker bit says."""
    return packet.trusted and packet.rtp.marker


def _holds_only_prefixes(packet: BufferedPacket, codec: Codec) -> bool:
    """Tells whether all its NAL units are of the kinds that come before a picture's slices."""
    nal_units = payloads.unit_starts(packet.rtp.payload, codec)
    return bool(nal_units) and all(codec.nal_type(nal_unit) in codec.prefixes for nal_unit in nal_units)


# Preparing the packets.


def _without_padding(packets: Iterable[BufferedPacket]) -> Iterator[BufferedPacket]:
    """Leaves out packets without a payload, and passes any gap or restart before them on to the next."""
    after_gap = False
    after_restart = False
    for packet in packets:
        after_gap |= packet.after_gap
        after_restart |= packet.after_restart
        if packet.rtp.payload:
            packet.after_gap = after_gap
            packet.after_restart = after_restart
            yield packet
            after_gap = False
            after_restart = False
        elif not packet.trusted:
            packet.report.outcome = "dropped"


def _with_mended_fragment_headers(
    packets: Iterable[BufferedPacket], codec: Codec
) -> Iterator[BufferedPacket]:
    """Holds each doubtful packet back until the next one comes, and mends its fragment header."""
    before: BufferedPacket | None = None
    held: BufferedPacket | None = None
    for packet in packets:
        if held:
            _mend_fragment_header(held, before, packet, codec)
            yield held
            before = held
            held = None
        if packet.trusted:
            yield packet
            before = packet
        else:
            held = packet
    if held:
        _mend_fragment_header(held, before, None, codec)
        yield held


def _mend_fragment_header(
    packet: BufferedPacket, before: BufferedPacket | None, after: BufferedPacket | None, codec: Codec
) -> None:
    """Gives a doubtful packet the fragment header that its neighbours imply, if it is a fragment.

    Otherwise a wrong bit in that header would cut the NAL unit, and cost the clean fragments too.
    """
    previous = before.rtp.payload if before and not packet.after_gap else b""
    following = after.rtp.payload if after and after.trusted and not after.after_gap else b""
    previous_is_open = not payloads.ends_unit(previous, codec)
    following_continues = payloads.continues_unit(following, codec)
    surely_continues = previous_is_open and before and before.trusted
    if not (following_continues or surely_continues):
        return
    payload = packet.rtp.payload
    sibling = following if following_continues else previous
    # On a side where it has no neighbour, its own flag is all there is to go by.
    as_fragment = sibling[: codec.header_size] + payload[codec.header_size :]
    is_first = not (previous_is_open if previous else payloads.continues_unit(as_fragment, codec))
    is_last = not following_continues if following else payloads.ends_unit(as_fragment, codec)
    header = payloads.fragment_header(sibling, codec, is_first, is_last)
    packet.rtp = packet.rtp._replace(payload=header + payload[len(header) :])
