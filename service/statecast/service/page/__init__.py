"""The read-only page: its files, and the data that its script asks for."""
