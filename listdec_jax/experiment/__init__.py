"""Whole experiments, each run from a config in a workdir. Start reading at `job.train_and_evaluate`.

    job           The main job and its stages: build, train, evaluate. Add a stage here.
    datasets      Finds and builds the datasets that a config needs.
    training      Claims the workdir for a run, and trains.
    evaluation    Evaluates a scorer on the test sets, and says what the results are of.
    stored_config Gives an evaluation the settings of its run.
    benchmark     Builds the fixed benchmark's lists, and runs scorers on them.
    explain       Finds the list to draw, in a workdir or in the benchmark.
    iqa           Compares image quality metrics on `hevc_corrupted_frames`.
    sweep         Runs the job for many methods, and compares them.
    legacy        What only the workdirs of earlier releases need.
    planning/     Estimates a job's memory and time on an accelerator, or measures them.

This package joins the steps. The work itself is in tfds_builders, training and evaluation.
"""
