"""Whether a run may use its folder, and whether the result that is there still holds."""
