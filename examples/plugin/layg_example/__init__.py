"""An emulator and a likelihood for layg. `pyproject.toml` registers them."""
