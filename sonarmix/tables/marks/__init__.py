"""Fish that people marked on recordings, in the files of ARISFish, the DIDSON software and Echotastic."""

from sonarmix.tables.marks.data import Marks, recording_stem
from sonarmix.tables.marks.reading import read_marks, read_station_marks

__all__ = ["Marks", "read_marks", "read_station_marks", "recording_stem"]
