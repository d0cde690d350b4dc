"""The searches that list candidate corrections of a damaged packet. No JAX.

An error pattern is a set of bit positions to flip, counted as in `np.unpackbits`. Its weight is their number.
`repair/candidate_list.py` decides which of these searches run for a packet:

    syndrome     every pattern of a given weight that explains the CRC (`--search crc`)
    checksum     those that also mend the UDP checksum
    soft         patterns of any weight among the least reliable bits (`--search soft`)
    syntax       H.264 slices that obey the syntax (`--search syntax`), found by `m_algorithm`

The datasets simulate wrong candidates from an intact packet instead:

    flips        flips bits, and picks where
    resync       finds flips that the decoder recovers from, which are the hardest to see

A new search gets a module here, and is called from `repair/candidate_list.py`. A new kind of simulated damage
is called from `tfds_builders/damage.py`.
"""
