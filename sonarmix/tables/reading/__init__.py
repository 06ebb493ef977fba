"""What every table reader shares: files to sheets of text, headers, and cells to values."""
