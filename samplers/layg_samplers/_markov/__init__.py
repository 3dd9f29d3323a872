"""What the Markov chain samplers share: chains, moves between modes, and when to stop."""
