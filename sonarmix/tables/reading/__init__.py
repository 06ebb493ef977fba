"""What every table reader shares: files to sheets of text, headers, and cells to values.

A file passes through `source` (bytes and encodings), `sheets` (grids of text), `header` (which column is which) and
`table` (the rows of data). `cells`, `numbers`, `dates` and `fields` parse columns. `toml` reads settings files.
"""
