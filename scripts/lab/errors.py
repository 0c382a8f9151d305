"""The one exception that the lab raises."""


class LabError(Exception):
    """Something in the lab failed. The message carries the output or log that explains it."""
