"""The commands of `listdec`. Each declares its flags, and calls the library.

    stages     run, build, train and eval: the main job and its stages.
    plan       Compiles the job for a TPU, without one.
    sweep      Runs many methods, and writes the papers' tables.
    compare    Puts evaluated runs side by side.
    benchmark  Runs scorers on the fixed benchmark.
    explain    Draws one list.
    rank       Scores candidates, and names the best.
    corpus     Fetches a corpus of clips.
    iqa        Judges image quality metrics.
    convert    Imports pretrained weights.
    transmit   Sends a video through a simulated channel.
    repair     Repairs the video in a damaged capture.
    monitor    Estimates channel damage from pixels.
    calibrate  Fits the monitor to a decoder.
    flags      The flags that several commands share.

To add a command, name it in `_COMMANDS` in main.py, and write a module with two functions.
`add_flags(parser)` declares its flags. `run(arguments)` returns its result twice: as a JSON document, and
as text. main.py prints one of them.
"""
