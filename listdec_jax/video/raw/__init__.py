"""Reads uncompressed video.

y4m            Y4M, whose header states its format
yuv            raw video without a header
pixel_formats  `PixelFormat`, and unpacking a raw frame with FFmpeg
names          the size and the pixel format that a file's name states
checks         whether the data bears that out
"""
