"""Reads, encodes and writes video, and works on single frames. Nothing here imports JAX.

Frames:
  frame        `Frame`, the 8-bit 4:2:0 picture that all packages pass around
  convert      conversions between frames, RGB arrays and FFmpeg's types
  grid         the sides of a block, a patch and a coding tree unit
  windows      padding, and cutting windows out of a frame
  likeness     recognising the same picture in another file
  differences  finding the blocks in which two frames differ

Reading:
  read         `read_frames`, which picks one of the next three readers by a file's ending
  raw/         uncompressed video: Y4M, and YUV without a header
  images       still and animated images, and PNG in memory
  sample_range which value is white, in an image of floats or 32-bit integers
  containers   everything that FFmpeg reads
  player       the settings with which FFmpeg opens a file and decodes it
  versions     several versions of one video, side by side
  clip         `Clip`, a named source video
  samples      the clips that come with the install

Encoding and writing:
  encode       frames to HEVC or H.264
  coded        any source as a stream of access units, ready to be sent
  write        access units to an Annex B or MP4 file
  timeline     RTP timestamps to the display times of an MP4

Making training video:
  views        random zooms and pans of a real clip
  generated    synthetic video: text, screens, animation, dead leaves and test patterns

To read a new file format, write its reader and add it to `read._read_by_kind`.
To generate a new kind of video, add a function to `generated.KINDS`.
"""
