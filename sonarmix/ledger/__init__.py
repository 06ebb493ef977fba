"""The camp's record of what was tracked and what people decided: one SQLite file, with HDF5 clips beside it."""
