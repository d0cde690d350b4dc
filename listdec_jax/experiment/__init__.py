"""Whole experiments, each run from a config in a workdir. Start reading at `job.train_and_evaluate`.

    job           The main job and its stages: build, train, evaluate. Add a stage here.
    datasets      Finds and builds the datasets that a config needs.
    evaluation    Evaluates a scorer on the test sets, and says what the results are of.
    run_settings  Gives an evaluation the settings of its run.
    seen_clips    Finds the test clips that a model was trained on.
    iqa           Compares image quality metrics on `hevc_corrupted_frames`.
    sweep         Runs the job for many methods, and compares them.
    planning/     Estimates a job's memory and time on an accelerator, without one.

This package joins the steps. The work itself is in tfds_builders, training and evaluation.
"""
