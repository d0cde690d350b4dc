"""Names the sides, in pixels, of the squares into which codecs and our datasets divide a frame."""

BLOCK = 16  # H.264's macroblock; the monitor and the block networks give one value for each
PATCH = 32  # the datasets store a label for each (Zhang et al. 2024, III-C)
CTU = 64  # HEVC's coding tree unit, as our encoder and the paper's set it
