"""Models that are written as equations: from their text to an engine's arrays."""
