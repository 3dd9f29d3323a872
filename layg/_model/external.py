"""What a program and a served model have in common."""


class External:
    """A theory that is computed outside this process, so that threads may call it at once."""

    def _check_available(self) -> None:
        """Raise `ModelError` if no call could succeed now, at whatever point."""
