"""Decoding settles ambiguous packets, and a packet is called repaired only if it is."""

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.link.links import ETHERNET, LINKS
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.encode import encode
from tests.repair.captures import PAYLOAD, SEQUENCE, framed, hit, rtp, units_of
from tests.support import stream_of


class Oracle(Scorer):
    """Knows the intact picture, and so tests the search rather than a model."""

    def __init__(self, intact):
        self.intact = intact
        self.scored = 0

    def _maps(self, frames, previous):
        self.scored += len(frames)
        return [
            np.array([[np.argmin([*(frame.y == self.intact.y).ravel(), False])]]) + (frame == self.intact)
            for frame in frames
        ]


def falsely_repaired(report, sent, received):
    """Returns the indices of the link frames that are called repaired, but hold another packet."""
    repaired = [(p["frame"] - 1, p["flipped_bits"]) for p in report["packets"] if p["outcome"] == "repaired"]
    return [i for i, bits in repaired if flip(received[i], bits)[28:-4] != sent[i][28:-4]]


def test_validation_settles_what_the_checks_leave_open(receive, pictures):
    link = LINKS["crc8"]
    link_frames = hit(framed(rtp(pictures[:12], limit=9000), link)[1:], [1], every=1)
    link_frames.insert(0, framed(rtp(pictures[:1]), link)[0])
    nal_units, report = receive(link_frames, link)
    assert nal_units == units_of(pictures[:12]) and report["repaired"] == 12
    link_frames = hit(framed(rtp(pictures[:10], limit=9000), link), [2], every=4, seed=1)[1:]
    nal_units, report = receive(
        [framed(rtp(pictures[:1]), link)[0], *link_frames], link, max_errors=2, seconds=300
    )
    assert all(type(p["after_decoding"]) is int for p in report["packets"])
    assert any(p["after_headers"] > 5 * p["after_decoding"] > 0 for p in report["packets"])


def test_many_ambiguous_fragments_cost_a_sum_not_a_product(receive, frames):
    link = LINKS["crc8"]
    pictures = list(encode([frames[0].crop(0, 0, 144, 64)], 20, options="ctu=16"))
    sent = framed(rtp(pictures, limit=260), link)
    damaged = [sent[0], *(flip(link_frame, [8 * 50 + 1, 8 * 200 + 2]) for link_frame in sent[1:-1]), sent[-1]]
    oracle = Oracle(ld.decode_frame(stream_of(pictures), 0))
    nal_units, report = receive(damaged, link, scorer=oracle, max_errors=2)
    sizes = [packet["after_headers"] for packet in report["packets"]]
    assert np.prod(sizes, dtype=float) > 10_000 and oracle.scored <= 4 * sum(sizes)
    assert nal_units == units_of(pictures)


def test_what_cannot_be_repaired_is_kept_or_dropped(receive, pictures):
    link_frames = framed(rtp(pictures, limit=9000))
    bits = np.arange(100, 200, 11)
    link_frames[5] = flip(link_frames[5], [SEQUENCE, *(PAYLOAD + bits)])
    before, after = units_of(pictures[:4]), units_of(pictures[5:])
    nal_units, report = receive(link_frames)
    assert (
        nal_units == [*before, flip(pictures[4][0], bits), *after]
        and report["packets"][0]["outcome"] == "kept"
    )
    nal_units, report = receive(link_frames, keep_unrepaired=False)
    assert nal_units == before + after and (report["dropped"], report["lost"]) == (1, 0)


@pytest.mark.parametrize(("codec", "options"), [(HEVC, ""), (H264, "cabac=1"), (H264, "")])
def test_five_wrong_bits_under_crc_24_are_not_repaired_with_three(receive, frames, codec, options):
    link = LINKS["ble"]
    sent = framed(rtp(encode(frames[:24], 18, codec, options), 1400, codec), link)
    received = sent[:8] + hit(sent[8:], [5], every=2)
    report = receive(received, link)[1]
    assert sum(p["after_headers"] for p in report["packets"]) > 3 and not falsely_repaired(
        report, sent, received
    )


def test_a_false_positive_that_contradicts_the_picture_hash(receive, frames):
    """One wrong bit that decodes to the end, with the CRC made to suggest another that is harmless."""
    pictures = list(encode(frames[:2], 27, options="hash=1"))
    for link in (LINKS["crc16"], ETHERNET):
        packets = rtp(pictures, 9000)
        packets[-2] = flip(packets[-2], [8 * 12 + 400])
        link_frames = framed(packets, link)
        link_frames[-2] = flip(link_frames[-2], [8 * len(link_frames[-2]) - 1])
        assert receive(link_frames, link)[1]["packets"][0]["outcome"] in ("kept", "guessed")


@pytest.mark.parametrize("numbered", [True, False], ids=["lost on the way", "dropped by the sender"])
def test_the_true_packet_is_repaired_after_a_lost_picture(receive, pictures, numbered):
    link = LINKS["crc16"]
    kept = pictures[:4] + pictures[5:9]
    link_frames = framed(rtp(pictures[:9] if numbered else kept, 9000), link)
    link_frames = link_frames[:5] + hit(link_frames[5 + numbered :], [2], every=1)
    nal_units, report = receive(link_frames, link)
    assert nal_units == units_of(kept) and report["repaired"] == 4
