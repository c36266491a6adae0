"""The command line. `main` runs one of `commands`; the rest is what those share or load late."""
