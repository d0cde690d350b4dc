"""Training a network on pairs of a candidate and its intact frame. Start reading at `loop.train`.

What is learned:

    task        Picks the model, the way its batches are cut, and its loss, from a config.
    losses      The losses of window networks (the CNN and MANIQA). Add a loss to `_LOSSES` there.
    block_loss  The loss of the compact net.
    pair_loss   The loss of the comparer.

How it is learned:

    loop        Resumes, takes the steps, validates, logs and saves.
    step        The pure training and validation steps, under `jax.pmap`.
    optimiser   The optimiser and its schedule. Add an optimiser here.
    freezing    Leaves parts of a network untrained.
    loss_scale  Dynamic loss scaling, for float16.
    watchdog    Stops a run that no longer learns.

What is kept in the workdir:

    saving       Decides what to save, and saves it in the background.
    checkpoints  Reads and writes Orbax checkpoints.
    recovery     Resumes, and makes lost files again.
    run_record   `run.json`, which pins the settings of a run.
    scalars      TensorBoard's log.
    legacy       What only the workdirs of releases 0.1 and 0.2 need.
"""
