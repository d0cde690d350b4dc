"""Training a network on pairs of a candidate and its intact frame.

tasks/      What is learned. tasks/window.py is the paper's method, from the pixels to the loss.
step        The training and validation steps under `jax.pmap`, and the optimiser.
trainer     Joins those steps, compiled, to a task and its lists.
loop        Resumes, takes the steps, validates, logs and saves.
pace        Measures pairs a second, and the wait for input.
tensorboard Writes the scalars.
trial       Times a few real steps, and fits a run to a budget of time.
hosts       Lets several hosts agree.
memory      Chooses how much to recompute, for the memory of the device.
freezing    Leaves parts of a network untrained.
watchdog    Stops a run that no longer learns.
workdir/    What a run keeps on disk.
"""
