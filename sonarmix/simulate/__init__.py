"""Known truth to recordings and seasons."""
