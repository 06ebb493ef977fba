"""Tables to posterior draws. Importing this package does not load JAX."""
