"""The demuxer, which finds the video stream in a capture and the link frames that belong to it.

    reader        `Demuxer` reads a file or a live capture, and gives its link frames
    streams       `StreamProbe` finds the RTP streams, and concludes what each one carries
    video_stream  `VideoStream` chooses the video among them, and follows its sender's restarts
    classify      `classify` tells whether a link frame is the video's, and whether it is damaged

A new kind of content is recognised in `StreamProbe.content_of`. Link types and the transports that are
refused by name are in `link/`.
"""
