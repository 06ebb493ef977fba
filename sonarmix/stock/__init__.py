"""Yearly estimates to goals."""
