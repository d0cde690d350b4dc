"""How well a scorer chooses the intact frame from its candidates. Start reading at `evaluate.evaluate`.

One scorer on `hevc_candidate_lists`:

    evaluate      Goes through a set of lists, keeps a record of each, and sums the records up.
    lists         Scores one list, and records what the scorer chooses from it.
    targets       The scores that the training labels give a frame's windows.
    metrics       Accuracy, its interval, and correlations. Add a figure to `summarise` there.
    aggregations  Compares the ways to aggregate patch scores (NPFA).
    fingerprint   Names the folder of the records, so that stale ones are never used.
    results       Keeps each evaluation's results in the workdir, and finds them again.
    explain       Draws one list at full size.
    tables        The results as tables. Add a table to `all_tables` there.
    report        The results as one HTML page.

Quality metrics on `hevc_corrupted_frames`:

    iqa           Scores every image, and judges each metric.

Many methods:

    compare/      Evaluated runs side by side.
    benchmark/    Scorers on the fixed benchmark.
    sweep         Which runs a sweep needs.
    papers/       The papers' methods, tests, tables and claims.
"""
