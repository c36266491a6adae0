"""What can be done with streams: authorise, validate, reckon the cost, and do it.

Each operation takes a `Grant` and plain values, and knows nothing of how its request came.
"""
