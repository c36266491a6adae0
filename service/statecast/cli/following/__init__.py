"""The work of `statecast follow-prometheus`."""
