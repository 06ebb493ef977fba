"""A second simulator, written apart from the training one, that scores the tracker. Never fit weights on it."""
