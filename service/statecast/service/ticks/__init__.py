"""The way of a tick: gathered into a batch, stepped, and committed."""
