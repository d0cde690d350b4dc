"""Video in tunnels and in other payloads is unwrapped, or else its wrapper is named."""

import struct

import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.link import udp
from listdec_jax.link.crc import CRC32
from listdec_jax.link.rtp import RtpPacket
from tests.repair.captures import framed, hit, rtp, units_of


def ethernet(ethertype, body):
    return bytes(12) + bytes.fromhex(ethertype) + body


def in_ip(protocol, header, body):
    """Returns an Ethernet frame without its FCS, whose IPv4 packet holds a header in hex and a body."""
    body = bytes.fromhex(header) + body
    return ethernet("0800", struct.pack("!BxH4xBB10x", 0x45, 20 + len(body), 64, protocol) + body)


def in_udp(port, header, body):
    body = bytes.fromhex(header) + body
    return in_ip(17, struct.pack("!4H", 50000, port, 8 + len(body), 0).hex(), body)


TUNNELS = {
    "GRE": lambda ip: in_ip(47, "0000 0800", ip),
    "NVGRE": lambda ip: in_ip(47, "2000 6558 00000100", ethernet("0800", ip)),
    "ERSPAN I": lambda ip: in_ip(47, "0000 88be", ethernet("0800", ip)),
    "ERSPAN II": lambda ip: in_ip(47, "1000 88be 00000001 1001000100000000", ethernet("8100 0007 0800", ip)),
    "ERSPAN III": lambda ip: in_ip(
        47, "1000 22eb 00000001 20" + "00" * 10 + "01" + "00" * 8, ethernet("0800", ip)
    ),
    "VXLAN": lambda ip: in_udp(4789, "08000000 00000100", ethernet("0800", ip)),
    "IP in IP in PPPoE": lambda ip: ethernet("8100 0007 8864 1100 0001 0000 0021", in_ip(4, "", ip)[14:]),
    "MPLS": lambda ip: ethernet("8847 00010040 00020140", ip),
}


@pytest.mark.parametrize("name", TUNNELS)
def test_video_in_a_tunnel_is_repaired(receive, pictures, name):
    sent = [CRC32.append(TUNNELS[name](udp.ip_packet(packet, 0))) for packet in rtp(pictures[:3])]
    nal_units, report = receive(hit(sent, (1, 2)))
    assert nal_units == units_of(pictures[:3]) and report["repaired"] == len(sent[::3])


def test_a_mirrored_fcs_is_not_taken_for_the_links(receive, pictures):
    ip_packets = (udp.ip_packet(packet, 0) for packet in rtp(pictures[:3]))
    unchecked = (ip[:26] + b"\0\0" + ip[28:] for ip in ip_packets)
    sent = [in_ip(47, "0000 88be", CRC32.append(ethernet("0800", ip))) for ip in unchecked]
    assert receive(sent)[1]["clean"] == len(sent)


def test_retransmissions_fill_the_gaps(receive, pictures):
    packets = rtp(pictures[:8])
    for number, index in enumerate((9, 2)):
        lost = RtpPacket.parse(packets.pop(index))
        resent = RtpPacket(
            number, lost.timestamp, lost.marker, lost.sequence.to_bytes(2) + lost.payload, 5, 97
        )
        packets.insert(index + 3, resent.to_bytes())
    nal_units, report = receive(framed(packets))
    assert (nal_units, report["lost"]) == (units_of(pictures[:8]), 0)
    assert [stream["content"] for stream in report["streams"]] == ["hevc", "RTX"]
    assert "2 packets were sent again by RTX" in report["notes"][0]


@pytest.mark.parametrize(
    ("wrap", "named"),
    [
        (lambda packet: framed([packet[:12] + b"\x60" + packet[12:]])[0], "RED"),
        # With a redundant block, and a payload type that reads as an H.264 slice.
        (lambda packet: framed([packet[:12] + b"\xe1\0\0\2\x61ab" + packet[12:]])[0], "RED"),
        (lambda packet: framed([packet[:12] + b"\x61" + packet[12:]])[0], "RED"),
        (lambda packet: framed([packet[:12] + b"\0\0\1\xba\x44" + annexb.join([packet[12:]])])[0], "MPEG-PS"),
        (lambda packet: in_udp(2152, "30ff 0000 00000001", udp.ip_packet(packet, 0)), "GTP-U"),
        (lambda packet: in_ip(47, "3001 880b", packet), "GRE"),
        (
            lambda packet: in_ip(6, "00" * 12 + "50" + "00" * 7, len(packet).to_bytes(2) + packet),
            "RTP over TCP",
        ),
    ],
)
def test_other_wrappers_are_named(receive, pictures, wrap, named):
    with pytest.raises(ld.InputError, match=f"found {named}.*plain RTP"):
        receive([wrap(packet) for packet in rtp(pictures[:8])])
