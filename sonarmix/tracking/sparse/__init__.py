"""The stage that works only where something stands out: blobs, their shapes, and their tracks.

This is plain Python over arrays. The NumPy engine runs it as it stands, and the others compile it with Numba.
"""
