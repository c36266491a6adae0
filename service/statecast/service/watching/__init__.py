"""Following streams through the store, so that a tick costs no more for being watched."""
