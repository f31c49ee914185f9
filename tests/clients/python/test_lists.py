"""Holds lists, cursors and facets to a sorted map, over updates and shards."""

import asyncio
import json
import random
from bisect import bisect_right
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from fiber_client import AsyncClient, Client, InvalidRequest, VersionGone, field

from programs import run, serve, wait_until

DAY = datetime(2024, 1, 1, tzinfo=UTC)
FILTERS = [
    (None, lambda row: True),
    ("shelf = 3", lambda row: row["shelf"] == 3),
    ("shelf < 70", lambda row: row["shelf"] < 70),
    ("shelf > 100", lambda row: False),
    ("price >= 50", lambda row: row.get("price", 0) >= 50),
    ("price < 2 OR name IS NULL", lambda row: row.get("price", 9) < 2 or "name" not in row),
    ("sizes = 4 AND NOT sale = true", lambda row: 4 in row.get("sizes", []) and not row.get("sale")),
]


def point(rng, number):
    optional = {
        "price": rng.randrange(-20, 200) / 2,
        "name": "".join(rng.choices("aBé語", k=rng.randrange(1, 4))),
        "sizes": [rng.randrange(12) for _ in range(rng.randrange(1, 4))],
        "sale": rng.random() < 0.3,
        "added": DAY + timedelta(hours=rng.randrange(-5000, 5000)),
        "variants": [{"colour": rng.choice("rgb"), "left": rng.randrange(3)} for _ in range(rng.randrange(1, 4))],
    }
    held = {name: value for name, value in optional.items() if rng.random() < 0.8}
    return {"id": f"p{number}", "vector": [rng.random(), 1], "shelf": rng.randrange(100), **held}


def values(row, name):
    held = row.get(name, [])
    return held if isinstance(held, list) else [held]


def ordered(rows, order):
    name, is_falling = order.removeprefix("-"), order.startswith("-")
    by_id = sorted(rows, key=lambda row: row["id"])
    first = max if is_falling else min
    held = sorted((row for row in by_id if name in row), key=lambda row: first(values(row, name)), reverse=is_falling)
    return [row["id"] for row in held + [row for row in by_id if name not in row]]


def check_lists(client, rng, rows):
    for _ in range(25):
        where, passes = rng.choice(FILTERS)
        order = rng.choice(["", "-"]) + rng.choice(["id", "price", "name", "sizes", "sale", "added", "shelf"])
        wanted = ordered(filter(passes, rows.values()), order)
        whole = list(client.scan(where, order_by=order, fields="price"))
        assert [each.id for each in whole] == wanted, (where, order)
        assert all(each.fields.get("price") == rows[each.id].get("price") for each in whole)
        paged, cursor = [], None
        while cursor != "":
            limit = rng.choice([1, 7, 100, 900])
            page = client.scan(where, order_by=order, fields=[], limit=limit, cursor=cursor)
            expected = min(len(paged) + limit, len(wanted))
            paged += [each.id for each in page]
            cursor = page.cursor
            assert len(paged) == expected and (cursor == "") == (expected == len(wanted)), (where, order)
        assert paged == wanted, (where, order)


def check_facets(client, rng, rows):
    for where, passes in FILTERS:
        matches = list(filter(passes, rows.values()))
        edges = {
            "price": sorted(rng.sample([-3, 0, 0.25, 7, 50.5, 1000], 3)),
            "sizes": sorted(rng.sample([1, 2.5, 3, 9], 2)),
            "added": [DAY],
        }
        counted = client.count(where, facets="name", facet_limit=1000, facet_ranges=edges)
        assert counted.count == len(matches)
        for name in ["name", *edges]:
            tally = Counter(value for row in matches for value in set(values(row, name)))
            assert counted.facets[name] == sorted(tally.items(), key=lambda each: (-each[1], each[0]))[:1000]
            assert counted.bounds.get(name) == ((min(tally), max(tally)) if tally and name in edges else None)
        for name, own in edges.items():
            ranges = Counter(at for row in matches for at in {bisect_right(own, value) for value in values(row, name)})
            assert counted.ranges[name] == [ranges[at] for at in range(len(own) + 1)], (where, name, own)

    stocked = [row["variants"] for row in rows.values() if any(each["left"] for each in row.get("variants", []))]
    for is_narrow in (False, True):
        colours = [{each["colour"] for each in own if each["left"] or not is_narrow} for own in stocked]
        counted = client.count("ANY variants (left > 0)", facets="variants.colour", matching_elements=is_narrow)
        assert dict(counted.facets["variants.colour"]) == Counter(colour for own in colours for colour in own)


def change(client, rng, rows):
    shelf = rng.randrange(100)
    new = {row["id"]: row for row in (point(rng, rng.randrange(5000)) for _ in range(150))}
    for gone in [id for id, row in rows.items() if row["shelf"] == shelf]:
        del rows[gone]
    rows |= new
    patches = [{"id": id, "price": rng.choice([None, 7.5, 1e9])} for id in rng.sample(sorted(rows), 300)]
    for patch in patches:
        rows[patch["id"]] = {name: held for name, held in (rows[patch["id"]] | patch).items() if held is not None}
    client.write(delete_where=field("shelf") == shelf, upsert=list(new.values()), patch=patches)


def built(folder, rows, *flags):
    (folder / "in.jsonl").write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))
    run("fiber-indexer", "build", folder / "in.jsonl", "--out", folder / "index", "--neighbours", "8", *flags)
    return folder / "index"


@pytest.mark.parametrize("flags", [[], ["--shards", "3"]])
def test_lists_cursors_and_facets_are_those_of_a_sorted_map(tmp_path, flags):
    rng = random.Random(len(flags))
    rows = {f"p{number}": point(rng, number) for number in range(3000)}
    index = built(tmp_path, rows.values(), *flags)
    with (
        serve(index) as searcher,
        serve(index, program="fiber-indexer") as writer,
        Client(searcher.address, writer=writer.address) as client,
    ):
        for _ in range(3):
            check_lists(client, rng, rows)
            check_facets(client, rng, rows)

            # A scan that has begun keeps its version, and a cursor holds in the next.
            before, page = ordered(rows.values(), "price"), client.scan(order_by="price", limit=500)
            last, running = list(page)[-1], client.scan(order_by="price")
            first = next(running)
            change(client, rng, rows)
            now = ordered([*(row for row in rows.values() if row["id"] != last.id), {"id": last.id, **last.fields}], "price")
            rest = [each.id for each in client.scan(order_by="price", cursor=page.cursor) if each.id != last.id]
            assert rest == now[now.index(last.id) + 1 :]
            assert [each.id for each in [first, *running]] == before


def test_a_scan_passes_the_limit_of_a_reply_and_outlasts_a_stall(tmp_path):
    rows = [{"id": f"{number:05}", "vector": [1, number], "body": f"{number} " * 2000} for number in range(3000)]
    with (
        serve(built(tmp_path, rows), "--stall-timeout", "200ms") as served,
        Client(served.address) as client,
    ):
        scan = client.scan(with_vector=True)
        points = [next(scan)]
        wait_until(lambda: any('"Scan"' in series and count and "requests_total" in series for series, count in served.metrics().items()))
        assert not any('"Scan"' in series and '"OK"' in series and count for series, count in served.metrics().items())
        points += scan
        assert [{"id": each.id, "vector": each.vector, **each.fields} for each in points] == rows


def test_a_bad_scan_or_facet_names_its_fault(client):
    cursor = (page := client.scan(order_by="price", limit=2), list(page))[0].cursor
    for options, words in [
        ({"order_by": "prize"}, "prize"),
        ({"order_by": "shop"}, "shop"),
        ({"limit": 0}, "limit"),
        ({"cursor": "nonsense"}, "cursor"),
        ({"cursor": cursor, "order_by": "-price"}, "cursor"),
    ]:
        with pytest.raises(InvalidRequest, match=words):
            list(client.scan(**options))
    with pytest.raises(VersionGone):
        list(client.scan(version="earlier"))
    for ranges, words in [({"title": ["a"]}, "title"), ({"price": [2, 1]}, "price"), ({"price": ["x"]}, "price")]:
        with pytest.raises(InvalidRequest, match=words):
            client.count(facet_ranges=ranges)


def test_the_async_client_scans_and_counts(address):
    async def main():
        async with AsyncClient(address) as client:
            scan = client.scan(field("sale") == True, order_by="-stock", limit=2)
            assert [each.id async for each in scan] == ["p298", "p296"]
            assert len([each async for each in client.scan("sale = true", order_by="-stock", cursor=scan.cursor)]) == 148
            assert (await client.count(facet_ranges={"stock": [100]})).ranges == {"stock": [100, 200]}

    asyncio.run(main())
