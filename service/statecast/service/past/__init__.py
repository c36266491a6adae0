"""Correcting a stream's past: edit its kept ticks, replay them, and write the record anew."""
