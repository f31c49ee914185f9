"""A LangChain retriever and vector store. They need the extra `langchain`."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from langchain_core.callbacks import CallbackManagerForRetrieverRun
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.retrievers import BaseRetriever
from langchain_core.runnables.config import run_in_executor
from pydantic import ConfigDict, model_validator

from ._langchain_store import FiberVectorStore
from ._requests import SearchOptions, Where
from ._scalars import to_names
from .client import Client
from .filters import Filter, all_of, field
from .results import Hit

__all__ = ["Condition", "FiberRetriever", "FiberVectorStore"]

Condition = Filter | str | dict[str, Any] | None

# A question takes the place of `like`, and a document has no place for a vector.
_OPTIONS = (SearchOptions.__optional_keys__ - {"like", "with_vector"}) | {"filter", "timeout", "version"}


def _refuse_unknown(given: Iterable[str], known: Iterable[str], place: str) -> None:
    if unknown := set(given) - set(known):
        raise TypeError(f"{place} takes no {min(unknown, key=str)!r}: it takes {', '.join(sorted(known))}")


def _equality(name: str, wanted: object) -> Filter:
    if name.startswith("$") or isinstance(wanted, Mapping):
        raise TypeError(f"the filter { ({name: wanted})!r} has an operator or is nested: build it from field(NAME)")
    return field(name).isin(wanted) if isinstance(wanted, list | tuple | set) else field(name) == wanted


def _built(condition: object) -> Filter:
    if isinstance(condition, Filter):
        return condition
    if isinstance(condition, Mapping):
        return all_of(_equality(name, wanted) for name, wanted in condition.items())
    if isinstance(condition, str):
        # Joined as text, one filter could close the other's parenthesis and so widen it.
        raise TypeError(
            f"the filter text {condition!r} cannot be joined with another filter: build it from field(NAME)"
        )
    raise TypeError(f"{condition!r} is no filter: build one from field(NAME), or give a dictionary of values")


class FiberRetriever(BaseRetriever):
    """Embeds a question, and gives the nearest points as documents. A call may pass what `search_kwargs` may hold."""

    model_config = ConfigDict(extra="forbid", validate_assignment=True)

    client: Client
    embeddings: Embeddings
    text_field: str = "text"
    fields: list[str] = ["*"]  # noqa: RUF012, since pydantic copies a default
    k: int = 4
    # Whether a question also ranks by its words.
    hybrid: bool = False
    # These hold for every call, so they are the place for permissions. A call's own filter only narrows them.
    where: Condition = None
    filter: Condition = None
    search_kwargs: dict[str, Any] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._where({})
        # `configurable_fields` makes a retriever from all of another's attributes, and its `search_kwargs` must win.
        if self.model_fields_set != type(self).model_fields.keys():
            for name in self.model_fields_set & {"k", "fields"}:
                own, other = getattr(self, name), self.search_kwargs.get(name)
                if other is not None and own != other:
                    raise ValueError(f"{name} is {own!r}, but {other!r} in search_kwargs: give it in one place")
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The inherited one would take any name, and check no value."""
        copied = super().model_copy(deep=deep)
        for name, value in (update or {}).items():
            setattr(copied, name, value)
        return copied

    def _where(self, of_call: Mapping[str, Any]) -> Where:
        """All the filters as one. `search_kwargs` is checked at every call, since it can be changed in place."""
        _refuse_unknown(self.search_kwargs, _OPTIONS, "search_kwargs")
        _refuse_unknown(of_call, _OPTIONS, "a call of FiberRetriever")
        passed = [options.get(name) for options in (self.search_kwargs, of_call) for name in ("where", "filter")]
        given = [each for each in (self.where, self.filter, *passed) if each is not None]
        if len(given) == 1:
            return given[0] if isinstance(given[0], str) else _built(given[0])
        return all_of(map(_built, given)) if given else None

    def _document(self, hit: Hit) -> Document:
        metadata: dict[str, Any] = {"score": hit.score} | hit.fields
        return Document(id=hit.id, page_content=str(metadata.pop(self.text_field, "")), metadata=metadata)

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun, **of_call: Any
    ) -> list[Document]:
        where = self._where(of_call)
        options: dict[str, Any] = {"k": self.k, "fields": self.fields}
        options |= {"text": query, "text_fields": self.text_field} if self.hybrid else {}
        for given in (self.search_kwargs, of_call):
            options |= {name: value for name, value in given.items() if value is not None and name != "filter"}
        options |= {"where": where, "fields": [self.text_field, *to_names(options["fields"], "a field's name")]}
        result = self.client.search(self.embeddings.embed_query(query), diagnostics="none", **options)
        return [self._document(hit) for hit in result.hits]

    async def _aget_relevant_documents(self, query: str, *, run_manager: Any, **options: Any) -> list[Document]:
        """The inherited one would drop a call's options."""
        return await run_in_executor(
            None, self._get_relevant_documents, query, run_manager=run_manager.get_sync(), **options
        )
