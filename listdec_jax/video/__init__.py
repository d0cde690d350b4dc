"""Reads, encodes and writes video, and works on single frames. Nothing here imports JAX.

Frames:
  frame        `Frame`, the 8-bit 4:2:0 picture that all packages pass around
  convert      conversions between frames, RGB arrays and FFmpeg's types
  grid         the sides of a block, a patch and a coding tree unit
  windows      padding, and cutting windows out of a frame
  differences  finding the blocks in which two frames differ

Reading:
  read         `read_frames`, which picks one of the next four readers by a file's ending
  yuv          raw video without a header
  raw          Y4M
  images       still images, and PNG in memory
  containers   everything that FFmpeg reads
  player       the settings with which FFmpeg opens a file and decodes it
  clip         `Clip`, a named source video
  samples      the clips that come with the install

What those readers must work out:
  pixel_formats  `PixelFormat`, and unpacking a raw frame with FFmpeg
  raw_names      the size and the pixel format that a file's name states
  raw_checks     whether the data bears that out
  sample_range   which value is white, among floats and 32-bit integers

Encoding and writing:
  encode       frames to HEVC or H.264
  coded        any source as a stream of access units, ready to be sent
  write        access units to an Annex B or MP4 file
  timeline     RTP timestamps to the display times of an MP4

Making training video:
  views        random zooms and pans of a real clip
  generated    synthetic video: text, screens, animation, dead leaves and test patterns

To read a new file format, write its reader and add it to `read._read_images_or_raw`.
To generate a new kind of video, add a function to `generated.KINDS`.
"""
