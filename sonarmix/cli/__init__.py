"""Each module parses one command's arguments, calls one workflow and prints."""
