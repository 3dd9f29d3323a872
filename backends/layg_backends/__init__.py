"""The built-in indexes, emulators, error models and ways of sharing."""
