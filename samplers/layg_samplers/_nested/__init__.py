"""What the nested samplers share: all but the shrinking of the live points itself."""
