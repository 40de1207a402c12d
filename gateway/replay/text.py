"""Text for a terminal or a report."""


def printable(text: str) -> str:
    """With each control character as its escape, so that a peer's bytes cannot drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
