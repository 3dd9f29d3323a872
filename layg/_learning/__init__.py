"""The learning loop: emulate where that is accurate enough, else compute and learn."""
