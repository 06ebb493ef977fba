"""Bytes to frames, times and geometry."""
