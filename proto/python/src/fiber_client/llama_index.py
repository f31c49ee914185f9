"""A LlamaIndex vector store. It needs the extra `llama-index`."""

from collections.abc import Sequence
from typing import Any

from llama_index.core.schema import BaseNode, MetadataMode, TextNode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    MetadataFilter,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict
from pydantic import PrivateAttr

from ._documents import Documents
from .client import Client
from .filters import ids
from .results import Point

_OPERATORS = {
    "==": "$eq",
    "!=": "$ne",
    ">": "$gt",
    ">=": "$gte",
    "<": "$lt",
    "<=": "$lte",
    "in": "$in",
    "nin": "$nin",
    "any": "$in",
    "all": "$all",
    "contains": "$eq",
    "text_match": "$contains",
    "text_match_insensitive": "$icontains",
}
# What a query must hold in each mode.
_NEEDS = {
    "default": ["query_embedding"],
    "mmr": ["query_embedding"],
    "hybrid": ["query_embedding", "query_str"],
    "text_search": ["query_str"],
    "sparse": ["query_str"],
}
# For each hit that MMR gives, so many are fetched.
_FETCHED = 5


def _condition(filters: MetadataFilter | MetadataFilters) -> dict[str, Any]:
    if isinstance(filters, MetadataFilters):
        children = [_condition(each) for each in filters.filters]
        join = filters.condition.value if filters.condition else "and"
        return {"$not": {"$or": children}} if join == "not" else {f"${join}": children}
    if filters.operator.value == "is_empty":
        return {filters.key: {"$exists": False}}
    operator = _OPERATORS[filters.operator.value]
    is_lone = operator in ("$in", "$nin", "$all") and not isinstance(filters.value, list)
    return {filters.key: {operator: [filters.value] if is_lone else filters.value}}


def _joined(node_ids: list[str] | None, filters: MetadataFilters | None, *others: object) -> dict[str, Any] | None:
    parts = [*others, *([] if node_ids is None else [ids(node_ids)])]
    parts += [_condition(filters)] if filters and filters.filters else []
    return {"$and": parts} if parts else None


class FiberVectorStore(BasePydanticVectorStore):
    """Each key of a node's metadata is a field. A query also takes the options of `Client.search`."""

    stores_text: bool = True
    _documents: Documents = PrivateAttr()

    def __init__(self, client: Client, *, text_field: str = "text") -> None:
        super().__init__(stores_text=True)
        self._documents = Documents(client, text_field)

    @classmethod
    def class_name(cls) -> str:
        return "FiberVectorStore"

    @property
    def client(self) -> Client:
        return self._documents.client

    def add(self, nodes: Sequence[BaseNode], **options: Any) -> list[str]:
        def document(node: BaseNode) -> tuple[str, list[float], str, dict[str, Any]]:
            metadata = node_to_metadata_dict(node, remove_text=True)
            return node.node_id, node.get_embedding(), node.get_content(MetadataMode.NONE), metadata

        self._documents.upsert(map(document, nodes), **options)
        return [node.node_id for node in nodes]

    def _delete(self, condition: dict[str, Any] | None, options: dict[str, Any]) -> None:
        if condition is None:
            raise ValueError("there are neither node_ids nor filters: give one, or call clear()")
        self._documents.under(condition, lambda where: self.client.delete(where=where, **options), deletes=True)

    def delete(self, ref_doc_id: str, **options: Any) -> None:
        self._delete({"ref_doc_id": ref_doc_id}, options)

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **options: Any
    ) -> None:
        self._delete(_joined(node_ids, filters), options)

    def clear(self) -> None:
        self.client.delete(where="TRUE")

    def _node(self, point: Point) -> BaseNode:
        text, metadata = self._documents.read(point)
        if "_node_content" not in metadata:
            return TextNode(id_=point.id, text=text, metadata=metadata)
        node = metadata_dict_to_node(metadata, text)
        # A patch changes the fields, and not the copy of them within the node's JSON.
        added = {"_node_content", "_node_type", "document_id", "doc_id", "ref_doc_id"}
        own = {key: value for key, value in node.metadata.items() if key in added}
        node.metadata = {key: value for key, value in metadata.items() if key not in added} | own
        return node

    def get_nodes(self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None) -> list[BaseNode]:
        if node_ids is not None and filters is None:
            return [self._node(point) for point in self.client.get(node_ids)]
        points = self._documents.under(_joined(node_ids, filters), lambda it: list(self.client.scan(it)))
        return [self._node(point) for point in points]

    def query(self, query: VectorStoreQuery, **options: Any) -> VectorStoreQueryResult:
        if query.mode not in _NEEDS:
            raise ValueError(f"the mode of a query is one of {', '.join(_NEEDS)}: this one's is {query.mode}")
        if missing := [part for part in _NEEDS[query.mode] if getattr(query, part) is None]:
            raise ValueError(f"a query in the mode {query.mode} needs {' and '.join(missing)}")
        if is_by_words := "query_str" in _NEEDS[query.mode]:
            # `alpha` is the share of the vector.
            weight = {"text_weight": 1 - query.alpha} if query.mode == "hybrid" and query.alpha is not None else {}
            options = self._documents.by_words(query.query_str or "") | weight | options
        # A retriever passes an empty list where it means no limit.
        of_documents = [{"ref_doc_id": query.doc_ids}] if query.doc_ids else []
        condition = _joined(query.node_ids or None, query.filters, *of_documents)
        vector = query.query_embedding if "query_embedding" in _NEEDS[query.mode] else None
        own_k = {"hybrid": query.hybrid_top_k, "sparse": query.sparse_top_k}.get(query.mode)
        k = own_k or query.similarity_top_k
        if query.mode == "mmr" and vector is not None:
            relevance = options.pop("mmr_threshold", 0.5 if query.mmr_threshold is None else query.mmr_threshold)
            fetched = options.pop("mmr_prefetch_k", _FETCHED * k)
            hits = self._documents.diverse(vector, k, fetched, relevance, condition, **options)
        else:
            hits = self._documents.search(vector, k, condition, **options)
        is_distance = bool(hits) and not is_by_words and self.client.describe().metric == "l2"
        scores = [1 / (1 + hit.score) if is_distance else hit.score for hit in hits]
        return VectorStoreQueryResult([self._node(hit) for hit in hits], scores, [hit.id for hit in hits])
