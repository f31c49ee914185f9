"""A LangChain retriever. It needs the extra `langchain`."""

from typing import Any

from langchain_core.callbacks import CallbackManagerForRetrieverRun
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.retrievers import BaseRetriever
from langchain_core.runnables.config import run_in_executor

from .client import Client
from .filters import Filter
from .results import Hit


class FiberRetriever(BaseRetriever):
    """Embeds a question, and gives the nearest points as documents. A call may pass `k`, and a `where` of its own."""

    client: Client
    embeddings: Embeddings
    text_field: str = "text"
    fields: list[str] = ["*"]  # noqa: RUF012, since pydantic copies a default
    k: int = 4
    # It holds for every call, so it is the place for permissions. A call's own filter only narrows it.
    where: Filter | None = None

    def _document(self, hit: Hit) -> Document:
        metadata: dict[str, Any] = {"score": hit.score} | hit.fields
        return Document(id=hit.id, page_content=str(metadata.pop(self.text_field, "")), metadata=metadata)

    def _get_relevant_documents(
        self,
        query: str,
        *,
        run_manager: CallbackManagerForRetrieverRun,
        k: int | None = None,
        where: Filter | None = None,
    ) -> list[Document]:
        if self.where is not None:
            where = self.where if where is None else self.where & where
        vector = self.embeddings.embed_query(query)
        fields = [self.text_field, *self.fields]
        result = self.client.search(
            vector, where=where, k=self.k if k is None else k, fields=fields, diagnostics="none"
        )
        return [self._document(hit) for hit in result.hits]

    async def _aget_relevant_documents(self, query: str, *, run_manager: Any, **options: Any) -> list[Document]:
        """The inherited one would drop a call's options."""
        return await run_in_executor(
            None, self._get_relevant_documents, query, run_manager=run_manager.get_sync(), **options
        )
