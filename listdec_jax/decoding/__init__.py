"""Decoding candidates without concealment, and telling which of them are sound. No JAX.

From the caller down:

    validation  `validate` says which candidates for a picture are sound
    screening   rules out most wrong packets cheaply, for a search that tries thousands
    probes      the checks that it has the sandbox run on each candidate
    sandbox     `Sandbox` tries many candidates from one decoder state, safe from crashes and hangs
    worker      the process behind a `Sandbox`, which holds the decoder
    copies      runs a function on copies of the decoder, by a fork or by a replay of its stream
    forks       runs a function on copies of that process
    decoder     `Decoder` and `decode_frame`: FFmpeg, with lost blocks left at zero

A new check is a function in `probes.py` whose first argument is the `Decoder`. `validate` runs it with
`Sandbox.trials`, and decides what its result means.
"""
