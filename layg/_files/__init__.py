"""What is kept on disk: the store of exact results, and the folder of a run."""
