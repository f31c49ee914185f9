"""The vector stores for LangChain and for LlamaIndex."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from fiber_client import Client, field, llama_index
from fiber_client.langchain import FiberVectorStore
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests
from llama_index.core import VectorStoreIndex
from llama_index.core.embeddings import MockEmbedding
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery

# The second text is nearly the first, and the third is as near to the query in another direction.
VECTORS: dict[str, list[float]] = {"query": [1, 0, 0], "first": [1, 0.3, 0], "twin": [1, 0.31, 0], "other": [1, 0, 0.4]}
METADATA: dict[str, dict[str, Any]] = {
    "first": {"year": 2020, "acl": ["ann"], "id": 7, "day": "2026-01-02"},
    "twin": {"year": 2021, "acl": ["ann", "bob"], "place": {"page": 3}},
    "other": {"year": 2022, "acl": [], "box": [[1, 2], [3, 4]], "at": {"lat": 1, "lon": 2}},
}


@pytest.fixture
def local(tmp_path: Path) -> Iterator[Client]:
    with Client.local(tmp_path) as client:
        yield client


class TestLangChainsOwnSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, local: Client) -> FiberVectorStore:
        return FiberVectorStore(local, self.get_embeddings())


class Listed(Embeddings):
    def embed_query(self, text: str) -> list[float]:
        return VECTORS[text]

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return [VECTORS[text] for text in texts]


def test_langchains_filters_and_mmr(local: Client) -> None:
    store = FiberVectorStore.from_texts(list(METADATA), Listed(), list(METADATA.values()), client=local)
    assert {found.page_content: found.metadata for found in store.similarity_search("query")} == METADATA
    for condition, wanted in [
        ({"acl": "bob"}, ["twin"]),
        ({"id": 7}, ["first"]),
        ({"$or": [{"year": {"$gt": 2021}}, {"place.page": [3, 4]}]}, ["twin", "other"]),
        ({"tenant": "none has one"}, []),
        ({"tenant": {"$ne": "x"}, "year": 2020}, ["first"]),
        (field("year") < 2021, ["first"]),
        ("acl IS NULL", ["other"]),
    ]:
        assert [found.page_content for found in store.similarity_search("query", filter=condition)] == wanted
    for kind, given, wanted in [
        ("similarity", {}, ["first", "twin"]),
        ("mmr", {}, ["first", "other"]),
        ("mmr", {"filter": {"acl": "ann"}}, ["first", "twin"]),
    ]:
        retriever = store.as_retriever(search_type=kind, search_kwargs={"k": 2, **given})
        assert [found.page_content for found in retriever.invoke("query")] == wanted
    with pytest.raises(TypeError, match="filters"):
        store.similarity_search("query", filters={"acl": "bob"})
    with pytest.raises(TypeError):
        store.delete()
    sweeping: list[Any] = [{}, {"$and": []}, {"tenat": {"$ne": "a"}}, {"$not": {"tenat": "a"}}, {"tenat": None}]
    for condition in sweeping:
        with pytest.raises(ValueError, match="empty|spelling"):
            store.delete(filter=condition)
    store.delete(filter={"$or": [{"acl": "ann"}, {"tenat": "a"}]})
    assert [found.page_content for found in store.similarity_search("query")] == ["other"]


def test_llama_indexes_filters_mmr_and_deletes(local: Client) -> None:
    store = llama_index.FiberVectorStore(local)
    nodes = [
        TextNode(
            id_=text,
            text=text,
            embedding=VECTORS[text],
            metadata=metadata,
            relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"book {metadata['year'] // 2}")},
        )
        for text, metadata in METADATA.items()
    ]
    index = VectorStoreIndex.from_vector_store(store, MockEmbedding(embed_dim=3))
    index.insert_nodes(nodes)
    assert {found.text: found.metadata for found in index.as_retriever(similarity_top_k=9).retrieve("x")} == METADATA

    def ids(*tests: Any, condition: Any = "and", k: int = 9, **given: Any) -> list[str] | None:
        filters = [MetadataFilter(key=key, operator=operator, value=value) for key, operator, value in tests]
        joined = MetadataFilters(filters=filters, condition=condition)
        return store.query(VectorStoreQuery(VECTORS["query"], k, filters=joined, **given)).ids

    assert ids(("year", ">=", 2021), ("acl", "contains", "ann")) == ["twin"]
    assert ids(("year", "==", 2020), ("acl", "is_empty", None), condition="or") == ["first", "other"]
    assert ids(("acl", "all", ["ann", "bob"]), condition="not") == ["first", "other"]
    assert ids(doc_ids=["book 1011"]) == ["other"]
    assert (ids(k=2), ids(k=2, mode="mmr")) == (["first", "twin"], ["first", "other"])
    with pytest.raises(ValueError, match="mode"):
        ids(mode="svm")
    local.patch({"id": "other", "year": 1999})
    assert store.get_nodes(["other"])[0].metadata["year"] == 1999
    index.delete_ref_doc("book 1010")
    assert ids() == ["other"]
    store.clear()
    assert store.get_nodes() == []
