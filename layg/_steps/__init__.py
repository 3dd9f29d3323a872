"""The steps of a run. Each is a function from a state, and what is known, to the next state."""
