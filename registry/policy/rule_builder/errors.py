"""Define the error for a clause that cannot do what was meant."""


class BadClause(ValueError):
    """`part` names the part of the clause that is wrong."""

    def __init__(self, part: str, message: str) -> None:
        super().__init__(message)
        self.part = part
