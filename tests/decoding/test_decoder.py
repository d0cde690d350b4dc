import csv
import itertools

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.decoding.decoder import Decoder, read_pictures
from listdec_jax.video.coded import display_places
from listdec_jax.video.containers import read_units
from listdec_jax.video.convert import from_av, to_packet
from listdec_jax.video.encode import encode
from tests.support import flipped, played, stream_of


def test_encoding_is_low_delay_p_with_one_slice(pictures, frames, tmp_path):
    (path := tmp_path / "a.265").write_bytes(stream_of(pictures))
    with av.open(str(path)) as container:
        assert [frame.pict_type for frame in container.decode(video=0)] == [1] + 29 * [2]  # I, then P
    assert [sum(map(HEVC.is_slice, picture)) for picture in pictures] == 30 * [1]
    errors = [
        np.std(ld.decode_frame(stream_of(encode(frames[:1], qp)), 0).y - 1.0 * frames[0].y) for qp in (10, 45)
    ]
    assert errors[0] < 1 and errors[1] > 6


@pytest.mark.parametrize("size", [(16, 16), (18, 50), (70, 34)])
def test_frames_smaller_than_a_ctu(frames, size):
    assert ld.decode_frame(stream_of(encode([frames[0].crop(0, 0, *size)], 30)), 0).shape == size


def display_order(codec, pictures):
    places = {place: index for index, (_, place) in enumerate(display_places(codec, pictures))}
    return [places[place] for place in sorted(places.keys() - {None})]


def never_reusing_memory(pictures):
    decoder, held = av.CodecContext.create("hevc", "r"), []
    decoder.thread_count = 1
    for picture in pictures:
        held += decoder.decode(to_packet(picture))
    return from_av(held[-1])


def test_lost_regions_are_zero_in_every_frame(frames):
    pictures, with_loss = list(encode(frames[:30], 27, options="ctu=16")), 0  # more places to end early
    for index in range(0, 30, 3):
        for position in np.linspace(0.15, 0.6, 12):
            damaged = [*pictures[:index], flipped(pictures[index], position)]
            if frame := ld.decode_frame(stream_of(damaged), index):
                assert frame == never_reusing_memory(damaged)
                with_loss += index >= 6 and frame.lost.any()
    assert with_loss >= 3


def test_a_long_stream_holds_few_frames(pictures):
    decoder = Decoder(HEVC)
    for picture in pictures:
        decoder.feed(picture)
        assert len(decoder._held) <= 4


def test_the_index_counts_in_decoding_order(frames, tmp_path):
    pictures = list(encode(frames[:12], 30, options="bframes=3:b-adapt=0:ref=3"))
    (path := tmp_path / "b.265").write_bytes(stream := stream_of(pictures))
    order = display_order(HEVC, pictures)
    assert order != sorted(order)
    assert [ld.decode_frame(stream, index) for index in order] == played(path)
    assert ld.decode_frame(stream, 12) is None


@pytest.mark.parametrize("period", [2, 3, 5])
@pytest.mark.parametrize("options", ["ref=1", "ref=4", "bframes=3:b-adapt=0:ref=3"])
def test_an_idr_picture_decodes_whatever_was_missing_before_it(frames, period, options):
    small = [frame.crop(0, 0, 64, 64) for frame in frames[: 3 * period]]
    pictures = list(encode(small, 30, options=f"keyint={period}:open-gop=0:{options}"))
    slices = [list(filter(HEVC.is_slice, picture)) for picture in pictures]
    for joined_at, index in itertools.product(range(1, period), range(period, 3 * period)):
        stream = stream_of([pictures[0][:-1], *slices[joined_at:]])
        assert ld.decode_frame(stream, index - joined_at) == ld.decode_frame(stream_of(pictures), index)


def test_other_encoders_streams_decode_as_in_pyav(shared):
    for row in csv.DictReader((shared / "bitstreams" / "manifest.csv").read_text().splitlines()):
        path = shared / "bitstreams" / row["file"]
        stream = annexb.join(read_units(path))
        codec, pictures = read_pictures(stream, 7)
        frame = ld.decode_frame(stream, display_order(codec, pictures)[0])
        assert (codec.name, frame.shape) == (row["codec"], (int(row["height"]), int(row["width"])))
        with av.open(str(path)) as container:
            assert frame == from_av(next(container.decode(video=0)))


def test_h264_lost_regions_are_zero_and_select_tells_the_codec(frames):
    pictures = list(encode(frames[:10], 27, H264))
    cut = stream_of([*pictures[:9], [pictures[9][0][:100]]])
    assert ld.decode_frame(cut, 9).lost[-16:].all() and not ld.decode_frame(cut, 9).lost[0].any()
    streams = [cut, stream_of([*pictures[:9], flipped(pictures[9], 0.001)]), stream_of(pictures)]
    assert ld.select(streams, 9, "first").index == 2
