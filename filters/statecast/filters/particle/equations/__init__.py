"""The particle filter for any equations: an interpreter over float64 columns, and its samplers."""
