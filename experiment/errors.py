"""The error and the warning that protmiss raises about a user's input."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the remedy."""


class ProtmissWarning(UserWarning):
    """Something that a user must know before trusting a result."""
