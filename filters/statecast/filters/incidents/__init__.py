"""The layer that knows what is usual for a stream, and opens and closes its incidents."""
