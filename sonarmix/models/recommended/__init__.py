"""The models of the recommended method. They need NumPy and SciPy alone."""
