"""Metrics of single streams. They follow from the store's records, so all replicas agree."""
