"""The engines and their numerics. Nothing here knows a model by name, or is public."""
