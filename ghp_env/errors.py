"""The errors that a user can put right. The command line prints them without a traceback."""


class GhpError(Exception):
    """Something the user can fix; the message names the cause and the remedy."""


class InputError(GhpError, ValueError):
    """A file, argument or action is not acceptable."""


class BudgetExceeded(GhpError, RuntimeError):
    """A computation ran out of its time or memory."""
