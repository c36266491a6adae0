"""Finding the times, the order and the series of a table, for a file and for a frame alike.

Only `frames` loads pandas.
"""
