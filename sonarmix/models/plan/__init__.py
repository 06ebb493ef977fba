"""The models of the `plan` and `agency` methods, as the operational plan states them. Importing one loads JAX."""
