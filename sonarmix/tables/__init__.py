"""Read the tables that people keep into tidy, checked tables, and write them in the layouts that people expect.

Each kind of table has a module, and all are built on `reading`. A reader returns its rows and a list of notes. It
raises `InputError`, naming the cell, rather than guess, and it drops no row of data without a note.
"""
