"""Candidate lists hold the true packet, stop at their limits, and know their risk."""

import json

import numpy as np
import pytest

from listdec_jax.bitstream import annexb
from listdec_jax.candidates import syndrome
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import udp
from listdec_jax.link.links import LINKS
from listdec_jax.repair.candidate_list import Candidate, ErrorHistory
from listdec_jax.video.encode import encode
from tests.repair.captures import framed, rtp, units_of
from tests.support import write_y4m


def test_a_wrong_bit_in_any_header_or_in_the_crc(receive, pictures):
    link_frames = framed(rtp(pictures[:12], limit=40))
    places = [*range(3, 8 * 58, 5), *range(-32, 0, 5)]
    damaged = [
        flip(link_frame, [bit % (8 * len(link_frame))]) for link_frame, bit in zip(link_frames, places)
    ]
    nal_units, report = receive(damaged + link_frames[len(places) :])
    assert nal_units == units_of(pictures[:12]) and report["repaired"] == len(places)


def test_four_wrong_bits_in_a_full_link_frame_and_the_same_report_twice(receive, pictures):
    link_frames = framed(rtp(pictures[:3], 1460))
    link_frames[1] = flip(
        link_frames[1], bits := sorted(random_bits(link_frames[1], 4, np.random.default_rng(0)))
    )
    nal_units, report = receive(link_frames)
    assert len(link_frames[1]) == 1518 and nal_units == units_of(pictures[:3])
    assert (report["packets"][0]["outcome"], report["packets"][0]["flipped_bits"]) == ("repaired", bits)
    assert receive(link_frames)[1] == report
    assert "--seconds cut some work short" in receive(link_frames, seconds=0.001)[1]["notes"][0]


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_only_the_right_parity_has_patterns(link):
    link_frame = flip(link.frame(udp.ip_packet(bytes(9), 0)), [3, 50, 99])
    pairs = next(syndrome.patterns(link.crc.bit_syndromes(len(link_frame)), link.crc.syndrome(link_frame), 2))
    assert link.crc.shows_parity == (link.crc.width < 32) and not len(pairs)


def test_the_list_stops_at_its_limit(receive, pictures):
    link = LINKS["crc8"]
    sent = framed(rtp(pictures[:2], limit=9000), link)
    sent[1] = flip(sent[1], [900, 2000, 3001])
    (packet,) = receive(sent, link)[1]["packets"]
    assert packet["limit_reached"] and not packet["timed_out"] and packet["outcome"] == "kept"


def test_soft_bits_repair_what_three_flips_cannot(listdec, frames, tmp_path):
    video, capture, soft, out = (tmp_path / name for name in ("é a.Y4M", "rx.pcap", "rx.npz", "out.hevc"))
    write_y4m(video, frames[:6])
    listdec("transmit", video, "-o", capture, "--qp=22", "--ber=4e-4", "--soft", soft)
    hard = json.loads(listdec("repair", capture, "-o", out, "--model=first", "--json")[1])
    report = json.loads(listdec("repair", capture, "-o", out, "--soft", soft, "--model=first", "--json")[1])
    assert (
        report["repaired"] > hard["repaired"]
        and max(len(p["flipped_bits"] or []) for p in report["packets"]) > 3
    )
    assert len(set(annexb.split(out.read_bytes())) & set(units_of(encode(frames[:6], 22)))) >= 6


def test_odds_follow_the_errors_seen():
    errors = ErrorHistory()
    two_bits = Candidate(None, [1, 2], expected_false_positives=0.01, has_soft_bits=False)
    assert errors.odds_against(two_bits) == 0.01
    for repair in [two_bits] * 4 + [two_bits._replace(flipped_bits=[1])] * 50:
        errors.note_repaired(repair)
    assert errors.odds_against(two_bits) == 0.01 / 5
    for _ in range(99):
        errors.note_beyond_repair()
    assert errors.odds_against(two_bits) == pytest.approx(0.01 * 100 / 5)
