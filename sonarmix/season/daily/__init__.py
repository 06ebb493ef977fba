"""The camp's day: track what is new, and report the day and the season so far."""
