"""Where records are kept: Redis or SQLite, behind one interface."""
