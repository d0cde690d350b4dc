"""The receiver, which turns a damaged capture into playable video.

Start at `receiver`, which follows a packet through the modules. In the order of that way:

    demux/          finds the video stream, and classifies each link frame as clean, damaged or foreign
    candidate_list  lists the packets that a damaged link frame may have been, and weighs their risk
    jitter_buffer   puts packets back in the order in which they were sent
    access_units    groups packets into access units, and joins their fragments into NAL units
    resolver        decodes candidates, and settles each damaged packet
    select          ranks decoded candidates with a scorer; also holds `listdec_jax.select`
    report          keeps the receiver statistics, and makes the JSON report

`settings` holds the options and limits, and `plot` draws a picture before and after its repair.

Two things are often called a frame. Here a *link frame* is what the link carried and the capture holds,
and a *picture* is what the decoder gives (a `video.frame.Frame`). A coded picture is an *access unit*.

A new way to list candidates is a `Search` in `candidate_list`, and a new option is a field in `settings`
with a flag in `commands/repair.py`. A new link type goes in `link/links.py`, and a new scorer in
`scoring/`; neither needs a change here.
"""
