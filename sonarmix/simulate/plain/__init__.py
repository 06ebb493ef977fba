"""A second simulator, which shares no physics with the first: shapes are drawn straight in grey levels.

It stands for the sonars, displays and rivers that the first does not imagine, and is used only to test the tracker.
"""
