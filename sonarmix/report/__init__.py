"""Results to pages, workbooks and plots."""
