"""The figures that an analysis or a factor reports."""

from typing import Any


class Stats(dict[str, Any]):
    """A dictionary whose entries can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None
