"""The syntax of Baseline H.264 slices (ITU-T H.264, 7.3 and 9.2), a codeword at a time."""
