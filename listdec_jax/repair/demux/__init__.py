"""Finding the video stream in a capture, and the link frames that belong to it."""
