"""Searches by text through the client and the vector stores."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from fiber_client import Client, FiberError, InvalidRequest, field, llama_index
from fiber_client.langchain import FiberRetriever, FiberVectorStore
from langchain_core.embeddings import Embeddings
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import VectorStoreQuery
from llama_index.core.vector_stores.types import VectorStoreQueryMode

# The vectors know nothing of codes, and put the wrong page first.
PAGES = {"a": ("fixing errors", [1.0, 0.0]), "b": ("E0382: a moved value", [1.0, 0.3]), "c": ("gardens", [0.0, 1.0])}


@pytest.fixture
def local(tmp_path: Path) -> Iterator[Client]:
    with Client.local(tmp_path, types={"text": "text:words:english"}) as client:
        yield client


class Listed(Embeddings):
    def embed_query(self, text: str) -> list[float]:
        return [1.0, 0.0]

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return [dict(PAGES.values())[text] for text in texts]


def test_a_new_index_is_searched_by_text_and_by_both(local: Client) -> None:
    assert local.search(text="nothing yet").hits == []
    local.upsert([{"id": id_, "text": text, "vector": vector, "open": id_ != "a"} for id_, (text, vector) in PAGES.items()])
    (hit,) = local.search(text="moving values").hits
    assert (hit.id, hit.text_score) == ("b", None)
    result = local.search([1, 0], text="moving values", text_fields="text")
    assert [(each.id, each.text_score) for each in result.hits] == [("b", hit.score), ("a", 0), ("c", 0)]
    assert result.hits[1].vector_score == pytest.approx(1, abs=1e-4)
    assert result.summary.steps[-1].method == "text" and sum(step.postings_read for step in result.summary.steps) > 0
    assert local.search(like="a", text="garden", where=field("open") == True, text_weight=0.9).hits[0].id == "c"
    assert local.search([1, 0], text="E0382", fusion="ranks").hits[0].score == pytest.approx(1 / 61 + 1 / 62)
    assert [result.hits[0].id for result in local.search_batch(texts=["garden", "error"])] == ["c", "a"]
    assert [result.hits[0].id for result in local.search_batch([[1, 0], [0, 1]], texts=["E0382", ""])] == ["b", "c"]
    assert [page.hits[0].id for page in local.pages(text="garden error", k=1)] == ["c", "a"]
    local.patch([{"id": "c", "text": "lawns"}])
    assert local.search(text="garden").hits == []
    with pytest.raises(InvalidRequest, match="text:words"):
        local.search(text="a", text_fields={"open": 2})
    with pytest.raises(TypeError, match="texts="):
        local.search(text=["a", "b"])  # type: ignore[arg-type]
    with pytest.raises(ValueError, match="scores, ranks"):
        local.search([1, 0], text="a", fusion="rrf")  # type: ignore[arg-type]


def test_a_writer_says_that_an_existing_field_lacks_its_word_index(tmp_path: Path) -> None:
    with Client.local(tmp_path) as client:
        client.upsert([{"id": "a", "vector": [1, 0], "text": "lawns"}])
    with pytest.raises(FiberError, match="no word index.*export"):
        Client.local(tmp_path, types={"text": "text:words"})


def test_langchain_searches_by_both(local: Client) -> None:
    store = FiberVectorStore.from_texts([text for text, _ in PAGES.values()], Listed(), ids=list(PAGES), client=local, hybrid=True)
    assert store.similarity_search("E0382")[0].id == "b"
    assert store.similarity_search("E0382", hybrid=False)[0].id == "a"
    (found, relevance), *_ = store.similarity_search_with_relevance_scores("E0382")
    assert found.id == "b" and 0.5 < relevance <= 1
    assert store.similarity_search_with_relevance_scores("E0382", fusion="ranks")[0][1] > 0.9
    assert store.max_marginal_relevance_search("E0382", k=1)[0].id == "b"
    assert FiberRetriever(client=local, embeddings=Listed(), hybrid=True).invoke("E0382")[0].id == "b"


def test_llama_index_has_its_modes(local: Client) -> None:
    store = llama_index.FiberVectorStore(local)
    store.add([TextNode(id_=id_, text=text, embedding=vector) for id_, (text, vector) in PAGES.items()])
    for mode, alpha, wanted in [("hybrid", None, "b"), ("hybrid", 1.0, "a"), ("text_search", None, "b"), ("default", None, "a")]:
        query = VectorStoreQuery([1.0, 0.0], query_str="E0382", mode=VectorStoreQueryMode(mode), alpha=alpha)
        assert store.query(query).ids == [wanted]
