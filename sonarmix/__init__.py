"""Salmon escapement from imaging sonar and tower counts."""

__version__ = "0.1.0"
