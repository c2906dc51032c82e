"""A warning of a result: a sentence for people, with a code for programs."""

from typing import Any


class Caution(str):
    """A reason to doubt a result. Its wording may change between releases, and its `code` not."""

    code: str

    def __new__(cls, code: str, text: str) -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def format(self, *args: Any, **kwargs: Any) -> "Caution":
        """Fill in the figures, and keep the code."""
        return Caution(self.code, super().format(*args, **kwargs))
