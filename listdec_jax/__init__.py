"""Video list decoding: a no-reference quality model picks the intact frame among candidates.

The data goes this way:

    video -> packets -> bit errors -> candidates -> frames -> scores -> the chosen packet
                                                      `-> datasets -> training -> a scorer

Each package imports only those below it, and opens with a map of its own modules.

    main, commands  The command line. Add a command in commands/.
    experiment      The main job (build, train, evaluate), sweeps, and plans for an accelerator.
    repair          The receiver: it reorders packets, lists candidates, validates them and chooses one.
    evaluation      How well a scorer chooses: metrics, tables and the report.
    training        The losses, the training step and loop, and checkpoints.
    data            Training batches, cut from a dataset that the package tfds_builders has built.
    scoring         Scorers, which take frames and return scores. Add a scorer here.
    monitor         Estimates of lost blocks and channel distortion, from decoded pixels alone.
    weights         Saving and loading models, and importing pretrained weights.
    models          The networks, as Flax modules. Add a layer or a network here.
    ops             Pure JAX functions on images: colour, fidelity, patches and motion.

  These run without JAX:

    candidates      The ways to list what a damaged packet may have been: bit flips, CRCs, soft bits.
    link            CRCs, UDP, RTP, captures and simulated channels. Add a link type here.
    decoding        The decoder without concealment, its sandbox, and the validation of candidates.
    corpora         Named sets of real clips, with their downloads and cache.
    video           Frames, and the reading, encoding and writing of video files.
    bitstream       HEVC and H.264 syntax, without FFmpeg.

  Any package may use these:

    provenance      What a run, a model and an evaluation are, and how two of them differ.
    config          The settings of an experiment. Its schema has each key's default, meaning and role.
    compilation     The compiler's options, and the cache of compiled steps.
    user_code       Finds, runs and calls a user's own code, and decides what is trusted.
    storage         Paths, atomic writes, hashes and locks.
    output          Progress bars, warnings, tables and pictures.
    errors          The error for bad input.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, so that
`import listdec_jax` loads neither JAX nor TFDS.
"""

import lazy_loader

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
