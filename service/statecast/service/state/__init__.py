"""A stream's record, its form in memory, and the way from each to the other."""
