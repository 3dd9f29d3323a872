"""What goes into `summary.json` and `run.json`. `summary.py` puts the parts together."""
