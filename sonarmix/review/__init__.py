"""The local page on which people check the tracker's fish."""
