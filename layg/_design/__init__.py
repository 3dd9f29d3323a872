"""Where to call the theory next: the search, the particles and the acquisition."""
