"""Finding the times, the order and the series of a table, for a file and for a frame alike.

`fields`, `frame_times` and `frames` are for frames, and only they load pandas.
"""
