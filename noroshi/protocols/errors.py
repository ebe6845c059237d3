"""The one kind of error that means "the input is wrong", as opposed to "we have a bug"."""


class BadInput(ValueError):
    """Input that breaks its format or a limit. The text is one line that names the cause."""


def quoted(value: object) -> str:
    """Someone else's value, made short and safe to put inside an error's one line."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
