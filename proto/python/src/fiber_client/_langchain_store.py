"""A LangChain vector store."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.runnables.config import run_in_executor
from langchain_core.vectorstores import VectorStore

from ._documents import Condition, Documents, fused_relevance
from ._scalars import to_name
from .client import Client
from .results import Point


class FiberVectorStore(VectorStore):
    """Each key of a document's metadata is a field. A search takes `filter`, and the options of `Client.search`.

    With `hybrid`, here or in a search, a question also ranks by its words. The text field then needs a word index.
    """

    def __init__(self, client: Client, embeddings: Embeddings, *, text_field: str = "text", hybrid: bool = False) -> None:
        self.hybrid = hybrid
        self.client = client
        self._embeddings = embeddings
        self._documents = Documents(client, text_field)

    @property
    def embeddings(self) -> Embeddings:
        return self._embeddings

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **settings: Any,
    ) -> Self:
        """`settings` are `client`, and perhaps `text_field` and `hybrid`."""
        store = cls(embeddings=embedding, **settings)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        batch_size: int | None = None,
        **options: Any,
    ) -> list[str]:
        """A text without an id gets a new one. `batch_size` is the most that are embedded and written at once."""
        texts = list(texts)
        for name, given in (("metadatas", metadatas), ("ids", ids)):
            if given is not None and len(given) != len(texts):
                raise ValueError(f"there are {len(texts)} texts and {len(given)} {name}: give one for each")
        wanted: Sequence[str | None] = [None] * len(texts) if ids is None else ids
        names = [str(uuid.uuid4()) if each is None else to_name(each) for each in wanted]
        step = batch_size or len(texts) or 1
        for part in (slice(start, start + step) for start in range(0, len(texts), step)):
            vectors = self._embeddings.embed_documents(texts[part])
            metadata = (metadatas or [{}] * len(texts))[part]
            self._documents.upsert(zip(names[part], vectors, texts[part], metadata, strict=True), **options)
        return names

    def delete(self, ids: list[str] | None = None, *, filter: Condition = None, **options: Any) -> bool:
        """Takes ids or a filter. With neither it deletes nothing, and raises."""
        if (ids is None) == (filter is None):
            raise TypeError("delete takes either ids, or filter=")
        self._documents.under(filter, lambda where: self.client.delete(ids, where=where, **options), deletes=True)
        return True

    def _document(self, point: Point) -> Document:
        text, metadata = self._documents.read(point)
        return Document(id=point.id, page_content=text, metadata=metadata)

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return [self._document(point) for point in self.client.get(ids)]

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, filter: Condition = None, **options: Any
    ) -> list[tuple[Document, float]]:
        """A score is a similarity for cosine and dot, and a distance for L2."""
        return [(self._document(hit), hit.score) for hit in self._documents.search(embedding, k, filter, **options)]

    def _options(self, query: str, options: dict[str, Any]) -> dict[str, Any]:
        return self._documents.by_words(query) | options if options.pop("hybrid", self.hybrid) else options

    def similarity_search_with_score(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        vector = self._embeddings.embed_query(query)
        return self.similarity_search_with_score_by_vector(vector, k, **self._options(query, options))

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **options: Any) -> list[Document]:
        return [document for document, _ in self.similarity_search_with_score_by_vector(embedding, k, **options)]

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embeddings.embed_query(query), k, **self._options(query, options))

    def _similarity_search_with_relevance_scores(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        if not options.get("hybrid", self.hybrid):
            return super()._similarity_search_with_relevance_scores(query, k, **options)
        return [(found, fused_relevance(fused, options)) for found, fused in self.similarity_search_with_score(query, k, **options)]

    async def _asimilarity_search_with_relevance_scores(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        return await run_in_executor(None, self._similarity_search_with_relevance_scores, query, k, **options)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        if self.client.describe().metric == "l2":
            return lambda distance: 1 / (1 + distance)
        return lambda similarity: min(max((1 + similarity) / 2, 0), 1)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        condition = options.pop("filter", None)
        hits = self._documents.diverse(embedding, k, fetch_k, lambda_mult, condition, **options)
        return [self._document(hit) for hit in hits]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        vector = self._embeddings.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(vector, k, fetch_k, lambda_mult, **self._options(query, options))
