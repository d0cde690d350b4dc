"""The syntax of HEVC and H.264 streams, read from bytes alone. No FFmpeg and no JAX.

    annexb          byte streams: NAL units, access units and emulation prevention
    codecs          `HEVC` and `H264`: what a NAL unit header says in each
    bits            reads the fields of a header
    parameter_sets  recognises parameter sets, and remembers those that a stream has sent
    hevc_window     the picture size and cropping in an HEVC sequence parameter set
    picture_hash    HEVC's decoded picture hash
    slice_end       altered copies of a CABAC slice, which show where a decoder stops reading
    codebooks       prefix codes, and parsers that advance by one codeword
    h264/           such a parser for Baseline H.264 slices

A fact about NAL unit types goes into `codecs.Codec`. A reader for another header or SEI message gets a module
of its own, as `hevc_window` has. Section numbers are those of ITU-T H.265 (HEVC) and ITU-T H.264.
"""
