"""The engine of vector autoregressions whose coefficients and volatility drift."""
