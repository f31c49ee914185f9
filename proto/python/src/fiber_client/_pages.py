"""Which page is asked for next, for both clients."""

from ._requests import SearchOptions
from .results import Result

# The searcher's limit on `k` plus `offset`, and its default `k`.
_MOST_HITS = 10_000
_DEFAULT_K = 10


class Pager:
    """`options` are those of the next page, or None after the last."""

    def __init__(self, options: SearchOptions, version: str) -> None:
        self._k = int(options.get("k") or _DEFAULT_K)
        self._offset = int(options.get("offset") or 0)
        self._seen: set[str] = set()
        self.version = version
        self.options: SearchOptions | None = options
        if self._k <= _MOST_HITS and self._offset < _MOST_HITS < self._offset + self._k:
            self.options = options | {"k": _MOST_HITS - self._offset}

    def turn(self, page: Result) -> None:
        """Moves past a page, and takes from it the hits that an earlier one gave.

        Pages agree only at one `k`. So where the limit leaves no room for a whole page, the last overlaps the one before.
        """
        is_last = len(page.hits) < self._k or self._offset + self._k >= _MOST_HITS
        page.hits = [hit for hit in page.hits if hit.id not in self._seen]
        self._seen.update(hit.id for hit in page.hits)
        self._offset = min(self._offset + self._k, _MOST_HITS - self._k)
        self.version = page.summary.index_version
        self.options = None if is_last or self.options is None else self.options | {"offset": self._offset}
