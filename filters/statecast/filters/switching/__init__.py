"""The switching engine: a few weighted Gaussians, one for each recent history of regimes."""
