"""Frames to fish."""
