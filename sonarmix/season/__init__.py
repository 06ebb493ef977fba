"""The season file, and the tables and recordings that it names."""
