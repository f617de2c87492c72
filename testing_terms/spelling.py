"""The remedy for a name that is not known."""

import difflib
from collections.abc import Iterable


def nearest(word: object, known: Iterable[object], cutoff: float = 0.6) -> str | None:
    """The known name most like `word`, if its similarity, from 0 to 1, reaches `cutoff`."""
    names = {str(name).lower(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=cutoff)
    return names[near[0]] if near else None


def suggestion(word: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the near one, or else the choices."""
    shown = list(dict.fromkeys(map(str, known)))
    if near := nearest(word, shown):
        return f"Did you mean {near!r}?"
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."
