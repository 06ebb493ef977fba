"""The `plan` and `agency` methods: each day comes from one source, and variances add."""
