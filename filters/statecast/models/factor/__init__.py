"""Dynamic factor models: their matrices, and their fit by EM."""
