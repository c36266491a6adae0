"""Many streams at once: reading their latest figures, and choosing, ordering and grouping them."""
