"""Rules for where to call the theory next."""
