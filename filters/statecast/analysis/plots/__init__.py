"""Charts of results. They need matplotlib, which is the extra `plot`."""
