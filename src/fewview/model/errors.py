"""The error that every refusal of bad input raises."""


class FewviewError(ValueError):
    """Input that cannot be used. The message is one sentence with the cause and the remedy."""
