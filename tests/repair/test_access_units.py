"""Fragments are joined into NAL units, whatever is lost or damaged around them."""

import pytest

from listdec_jax.candidates.flips import flip
from tests.repair.captures import IP_IDENTIFICATION, PAYLOAD, framed, hit, rtp, units_of


def test_padding_between_fragments_costs_nothing(receive, pictures):
    packets = []
    for number, packet in enumerate(rtp(pictures[:4])):
        packets += [packet[:2] + (2 * number).to_bytes(2) + packet[4:]]
        packets += [b"\xa0" + packet[1:2] + (2 * number + 1).to_bytes(2) + packet[4:12] + b"\0\0\3"]
    nal_units, report = receive(framed(packets))
    assert (nal_units, report["lost"]) == (units_of(pictures[:4]), 0)


def test_a_lost_packet_and_a_cut_cost_only_their_own_units(receive, pictures):
    link_frames = framed(rtp(pictures, limit=1460))
    assert len(link_frames) > len(pictures) + 1  # the first picture's slice is fragmented
    nal_units, report = receive(hit(link_frames[:2] + link_frames[3:], [1]), cut=5)
    assert nal_units == [unit for unit in units_of(pictures[:-1]) if unit != pictures[0][-1]]
    assert (report["lost"], report["cut_off"]) == (1, True) and "may show damage" in str(report["notes"])


@pytest.mark.parametrize("bit", [PAYLOAD + 2, PAYLOAD + 16, PAYLOAD + 17])
@pytest.mark.parametrize("place", [1, 3])
def test_an_unrepaired_fragment_header_cuts_no_clean_packet(receive, pictures, place, bit):
    link_frames = framed(rtp(pictures[:3]))
    link_frames[place] = flip(link_frames[place], [bit, *IP_IDENTIFICATION])
    assert receive(link_frames)[0] == units_of(pictures[:3])


@pytest.mark.parametrize("at_the_end", [False, True])
def test_an_unrepaired_fragment_after_a_loss_joins_no_earlier_unit(receive, pictures, at_the_end):
    packets = rtp(pictures[:4], 100, sequence=0)
    last = (
        max(i for i, packet in enumerate(packets) if packet[4:8] == packets[-1][4:8] and packet[14] & 0x80)
        - 1
    )
    link_frames = framed(packets)
    nal_units, report = receive(
        [
            *link_frames[:5],
            flip(link_frames[last], IP_IDENTIFICATION),
            *([] if at_the_end else link_frames[last + 1 :]),
        ]
    )
    assert nal_units == pictures[0][:-1] + ([] if at_the_end else pictures[3])
    assert at_the_end or (report["packets"][0]["sequence"], report["lost"]) == (last, last - 5)
