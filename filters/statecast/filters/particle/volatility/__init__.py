"""The self-organizing stochastic volatility filter, in float32 columns."""
