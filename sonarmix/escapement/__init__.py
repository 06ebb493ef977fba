"""Counts and draws to estimates."""
