"""State-space run reconstruction with a Ricker curve (Fleischman and McKinley 2013)."""
