"""`repaired` must mean it."""

import numpy as np
import pytest

from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.candidates import syndrome
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import udp
from listdec_jax.link.links import ETHERNET, LINKS
from listdec_jax.repair.candidate_list import Candidate, ErrorHistory
from listdec_jax.video.encode import encode
from tests.repair.captures import framed, hit, rtp, units_of


def falsely_repaired(report, sent, received):
    repaired = [(p["frame"] - 1, p["flipped_bits"]) for p in report["packets"] if p["outcome"] == "repaired"]
    return [i for i, bits in repaired if flip(received[i], bits)[28:-4] != sent[i][28:-4]]


@pytest.mark.parametrize(("codec", "options"), [(HEVC, ""), (H264, "cabac=1"), (H264, "")])
def test_five_wrong_bits_under_crc_24_are_not_repaired_with_three(receive, frames, codec, options):
    link = LINKS["ble"]
    sent = framed(rtp(encode(frames[:24], 18, codec, options), 1400, codec), link)
    received = sent[:8] + hit(sent[8:], [5], every=2)
    report = receive(received, link)[1]
    assert sum(p["after_headers"] for p in report["packets"]) > 3 and not falsely_repaired(
        report, sent, received
    )


def test_a_false_fit_that_contradicts_the_picture_hash(receive, frames):
    """One wrong bit that decodes to the end, with the CRC made to suggest another that is harmless."""
    pictures = list(encode(frames[:2], 27, options="hash=1"))
    for link in (LINKS["crc16"], ETHERNET):
        packets = rtp(pictures, 9000)
        packets[-2] = flip(packets[-2], [8 * 12 + 400])
        frames_sent = framed(packets, link)
        frames_sent[-2] = flip(frames_sent[-2], [8 * len(frames_sent[-2]) - 1])
        assert receive(frames_sent, link)[1]["packets"][0]["outcome"] in ("kept", "guessed")


def test_odds_follow_the_errors_seen():
    errors, two_bits = ErrorHistory(), Candidate(None, [1, 2], 0.01, False)
    assert errors.odds_against(two_bits) == 0.01
    for repair in [two_bits] * 4 + [two_bits._replace(flipped_bits=[1])] * 50:
        errors.note_repaired(repair)
    assert errors.odds_against(two_bits) == 0.01 / 5
    for _ in range(99):
        errors.note_beyond_repair()
    assert errors.odds_against(two_bits) == pytest.approx(0.01 * 100 / 5)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_only_the_right_parity_has_patterns(link):
    frame = flip(link.frame(udp.ip_packet(bytes(9), 0)), [3, 50, 99])
    pairs = next(syndrome.patterns(link.crc.bit_syndromes(len(frame)), link.crc.syndrome(frame), 2))
    assert link.crc.shows_parity == (link.crc.width < 32) and not len(pairs)


def test_four_wrong_bits_in_a_full_frame_and_the_same_report_twice(receive, pictures):
    frames = framed(rtp(pictures[:3], 1460))
    frames[1] = flip(frames[1], bits := sorted(random_bits(frames[1], 4, np.random.default_rng(0))))
    units, report = receive(frames)
    assert len(frames[1]) == 1518 and units == units_of(pictures[:3])
    assert (report["packets"][0]["outcome"], report["packets"][0]["flipped_bits"]) == ("repaired", bits)
    assert receive(frames)[1] == report
    assert "--seconds cut some work short" in receive(frames, seconds=0.001)[1]["notes"][0]


@pytest.mark.parametrize("numbered", [True, False], ids=["lost on the way", "dropped by the sender"])
def test_the_true_packet_is_repaired_after_a_lost_picture(receive, pictures, numbered):
    link, kept = LINKS["crc16"], pictures[:4] + pictures[5:9]
    frames = framed(rtp(pictures[:9] if numbered else kept, 9000), link)
    frames = frames[:5] + hit(frames[5 + numbered :], [2], every=1)
    units, report = receive(frames, link)
    assert units == units_of(kept) and report["repaired"] == 4


def test_damage_that_a_weak_crc_misses_is_not_clean(receive, pictures):
    link = LINKS["crc8"]
    frames = framed(rtp(pictures[:4]), link)
    frames[3] = link.crc.append(flip(frames[3][:-1], [800, 900]))
    assert [packet["frame"] for packet in receive(frames, link)[1]["packets"]] == [4]
