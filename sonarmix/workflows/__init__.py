"""The commands that need no season file: files in, files out."""
