#!/usr/bin/env python3
"""Checks FilteredSearch as a generated client sees it, on the sample. Usage: check_stream.py HOST:PORT"""

import re
import statistics
import sys
import time

import grpc

from fiber.v1 import diagnostics_pb2, search_pb2, search_pb2_grpc

# Nagle's algorithm meeting a delayed acknowledgement costs a stream at least 40 ms.
STALL_SECONDS = 0.035
STREAMS = 100


def main(address: str) -> None:
    query = search_pb2.Query(like_id="gimp", where="section = 'science'", strategy=diagnostics_pb2.STRATEGY_GUIDED)
    beyond_search = []
    with grpc.insecure_channel(address) as channel:
        searcher = search_pb2_grpc.SearchServiceStub(channel)
        for _ in range(STREAMS):
            started = time.perf_counter()
            responses = list(searcher.FilteredSearch(search_pb2.FilteredSearchRequest(query=query), timeout=10))
            beyond_search.append(time.perf_counter() - started - responses[-1].summary.search_micros / 1e6)
            order = " ".join(response.WhichOneof("event") for response in responses)
            if not re.fullmatch("plan( walk)+( hits)+ summary", order):
                sys.exit(f"the messages came as: {order}")
    stalled = sum(seconds > STALL_SECONDS for seconds in beyond_search)
    median = statistics.median(beyond_search) * 1e3
    print(f"{order}; {stalled} of {STREAMS} streams stalled; median {median:.2f} ms beyond the search")
    # A busy machine holds up a few; Nagle's algorithm holds up most.
    if stalled > STREAMS // 4:
        sys.exit("streams stall: is TCP_NODELAY set on the searcher's connections?")


if __name__ == "__main__":
    main(sys.argv[1])
