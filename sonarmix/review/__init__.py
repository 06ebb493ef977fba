"""The local page: the day's count, and checking the tracker's fish.

`server` has the routes and `requests` what they take. `desk` reads and edits the ledger; `views`, `lists` and
`pictures` show it. `morning` tracks and counts in the background, through `helper` and `today`, and `tower` takes typed
counts. `viewer` stands in for all that when there is one recording and no season. The page is in `static/`.
"""
