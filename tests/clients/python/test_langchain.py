"""The LangChain retriever, which honours each argument or refuses it."""

import asyncio
from typing import Any

import pytest
from fiber_client import Client, field
from fiber_client.langchain import FiberRetriever
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.runnables import ConfigurableField

FEW = field("stock") < 3


def retriever(client: Client, **given: Any) -> FiberRetriever:
    return FiberRetriever(client=client, embeddings=DeterministicFakeEmbedding(size=8), text_field="title", **given)


def stocks(documents: list[Any]) -> list[int]:
    return sorted(document.metadata["stock"] for document in documents)


@pytest.mark.parametrize(
    "given",
    [
        {"where": FEW},
        {"filter": FEW},
        {"filter": {"stock": [0, 1, 2], "acl": "all"}},
        {"search_kwargs": {"filter": FEW}},
        {"search_kwargs": {"where": FEW}},
        {"where": field("stock") != 3, "filter": field("stock") != 4, "search_kwargs": {"filter": field("stock") < 5}},
    ],
)
def test_a_retrievers_filters_hold_whatever_a_call_adds(client: Client, given: dict[str, Any]) -> None:
    made = retriever(client, **given)
    assert sorted(found.page_content for found in made.invoke("anything")) == ["Item 0", "Item 1", "Item 2"]
    assert stocks(made.invoke("anything", filter=None)) == [0, 1, 2]
    for name in ("where", "filter"):
        narrowed: dict[str, Any] = {name: field("stock") > 1}
        for found in [
            made.invoke("anything", **narrowed),
            asyncio.run(made.ainvoke("anything", **narrowed)),
            made.batch(["anything"], **narrowed)[0],
            made.bind(**narrowed).invoke("anything"),
        ]:
            assert [(each.id, each.metadata["stock"]) for each in found] == [("p2", 2)]


def test_search_kwargs_are_options_of_the_search(client: Client) -> None:
    made = retriever(client, search_kwargs={"k": 7, "fields": ["stock"], "filter": "stock < 20"})
    found = made.invoke("anything")
    assert len(found) == 7 and max(stocks(found)) < 20 and found[0].metadata.keys() == {"score", "stock"}
    assert len(made.invoke("anything", k=2)) == len(made.invoke("anything", group_by="sale")) == 2
    assert made.invoke("anything", score_threshold=1.5) == []


def test_a_filter_that_is_set_later_holds(client: Client) -> None:
    made = retriever(client, k=9)
    configurable = made.configurable_fields(search_kwargs=ConfigurableField(id="search"))
    assert stocks(configurable.invoke("anything", {"configurable": {"search": {"filter": FEW, "k": 5}}})) == [0, 1, 2]
    assert stocks(made.model_copy(update={"filter": FEW}).invoke("anything")) == [0, 1, 2]
    made.search_kwargs["filter"] = FEW
    assert stocks(made.invoke("anything")) == [0, 1, 2]


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ("retriever(client, filters=FEW)", "filters"),
        ("retriever(client, search_type='mmr')", "search_type"),
        ("retriever(client, search_kwargs={'fetch_k': 9})", "fetch_k"),
        ("retriever(client, k=4, search_kwargs={'k': 9})", "one place"),
        ("retriever(client, filter={'stock': {'$lt': 3}})", "operator"),
        ("retriever(client, filter=FEW).invoke('anything', where='TRUE) OR (TRUE')", "cannot be joined"),
        ("retriever(client).invoke('anything', with_vector=True)", "with_vector"),
        ("asyncio.run(retriever(client).ainvoke('anything', namespace='a'))", "namespace"),
        ("retriever(client).model_copy(update={'filters': FEW})", "filters"),
    ],
)
def test_what_is_not_honoured_is_refused(client: Client, mistake: str, said: str) -> None:
    with pytest.raises((TypeError, ValueError), match=said):
        eval(mistake)
