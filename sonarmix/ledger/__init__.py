"""The camp's record of what was tracked and what people decided: one SQLite file, with HDF5 media beside it.

In: `scan` finds recordings, `update` tracks them or takes them from `track_files`, and `store` saves them.
Review: `edits` records decisions, and its docstring follows one from the click to the total.
Out: `entries` applies the edits, `overlap` gives each moment to one recording, and `counts` makes the tables.
Checks: `strata` finds what a sonar steps through, from `aims`; `side_check` and `clock_check` find faults, and
`mending` words the season-file lines that cure them.
Keeping: `soundness` finds damage, `backups` saves and restores, `merge` joins two ledgers, and `concerns` warns.
"""
