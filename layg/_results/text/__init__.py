"""Names, numbers and tables as a reader sees them: in a terminal, a notebook or a paper."""
