#!/usr/bin/env python3
"""Asks a searcher that serves the sample for science programs like GIMP. Usage: search.py HOST:PORT"""

import sys

import grpc

from fiber.v1 import search_pb2, search_pb2_grpc


def main(address: str) -> None:
    query = search_pb2.Query(like_id="gimp", where="section = 'science'", k=4, fields=["installed_kb"])
    with grpc.insecure_channel(address) as channel:
        searcher = search_pb2_grpc.SearchServiceStub(channel)
        for response in searcher.FilteredSearch(search_pb2.FilteredSearchRequest(query=query), timeout=10):
            for hit in response.hits.hits:
                print(hit.id, f"{hit.score:.3f}", hit.fields["installed_kb"].integer)


if __name__ == "__main__":
    main(sys.argv[1])
