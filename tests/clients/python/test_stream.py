"""FilteredSearch as a generated client sees it. The two programs must be on the PATH, and generated stubs importable."""

import re
import time
from pathlib import Path

import grpc

from fiber.v1 import diagnostics_pb2, search_pb2, search_pb2_grpc
from programs import SAMPLE, run, serve

# Nagle's algorithm meeting a delayed acknowledgement costs a stream at least 40 ms.
STALL_SECONDS = 0.035
STREAMS = 100


def test_a_stream_comes_in_order_and_waits_for_no_acknowledgement(tmp_path: Path) -> None:
    run("fiber-indexer", "build", SAMPLE, "--out", tmp_path)
    query = search_pb2.Query(like_id="gimp", where="section = 'science'", strategy=diagnostics_pb2.STRATEGY_GUIDED)
    beyond_search = []
    with serve(tmp_path) as served, grpc.insecure_channel(served.address) as channel:
        searcher = search_pb2_grpc.SearchServiceStub(channel)
        for _stream in range(STREAMS):
            started = time.perf_counter()
            responses = list(searcher.FilteredSearch(search_pb2.FilteredSearchRequest(query=query), timeout=10))
            beyond_search.append(time.perf_counter() - started - responses[-1].summary.search_micros / 1e6)
            order = " ".join(response.WhichOneof("event") for response in responses)
            assert re.fullmatch("plan( walk)+( hits)+ summary", order)
    stalled = sum(seconds > STALL_SECONDS for seconds in beyond_search)
    # A busy machine holds up a few; Nagle's algorithm holds up most.
    assert stalled <= STREAMS // 4, "is TCP_NODELAY set on the searcher's connections?"
