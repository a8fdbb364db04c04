"""How a method says that it cannot take a problem."""


class NotApplicable(Exception):
    """The `reason` is a clause, such as "the signal jumps"."""

    def __init__(self, reason: str) -> None:
        self.reason = reason
