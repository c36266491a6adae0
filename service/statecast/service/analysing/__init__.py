"""Fits and smooths, in processes that can be killed and whose memory is capped."""
