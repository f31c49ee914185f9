"""A token with a filter sees what a caller with every right sees of an index that holds only its points."""

import hmac
import json
import random
import time
from contextlib import ExitStack

import grpc
import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from fiber_client import (
    Client,
    InvalidRequest,
    PermissionDenied,
    Unauthenticated,
    _contract,
    field,
    sign_token,
    token_claims,
)
from google.protobuf import json_format

from programs import free_address, run, serve, wait_until

SECRET = "s" * 32
OWN = field("tenant") == "it's"
HTTP = ("--http-listen", "127.0.0.1:0")
RNG = random.Random(0)
# A third are the token's. The others hold values that it must never see.
ROWS = [
    {
        "id": f"p{row}" if row % 3 == 0 else f"secret{row}",
        "vector": [RNG.gauss(0, 1) for _ in range(4)],
        "tenant": "it's" if row % 3 == 0 else "secret",
        "price": row if row % 3 == 0 else 1000 + row,
        "body": f"red w{row % 7}" + " secret" * (row % 3 > 0),
        "variants": [{"colour": "red" if row % 3 == 0 else "secret", "left": row % 2}],
    }
    for row in range(600)
]
NEAR = {"vector": [1, 0, 1, 0], "fields": ["*"]}
QUERIES = [
    NEAR | {"k": 300},
    NEAR | {"where": "tenant = 'secret' OR price > 500"},
    NEAR | {"where": "NOT id = 'secret1'", "group_by": "tenant", "strategy": "STRATEGY_EXACT"},
    NEAR | {"score_threshold": 0.9, "offset": 2, "strategy": "STRATEGY_EXACT"},
    {"like_id": "p3", "strategy": "STRATEGY_EXACT"},
    {"like_id": "secret1"},
    {"text": "secret"},
    {"text": "w3", "k": 300},
    NEAR | {"text": "secret w3", "k": 300},
    {"like_id": "secret1", "text": "red"},
]
NEW = {"id": "p1", "vector": [1, 2, 3, 4], "tenant": "it's", "price": 1}
# By RPC, in a short form that is spelled out for each protocol.
CALLS = {
    "FilteredSearch": QUERIES,
    "Search": QUERIES,
    "BatchSearch": [{"queries": QUERIES[:5]}, {"queries": QUERIES}],
    "Count": [
        {"facets": ["tenant", "price", "variants.colour"], "facet_ranges": {"price": [10, 1000]}},
        {"where": "ANY variants (left = 1)", "facets": ["variants.colour"], "matching_elements": True},
        {"where": "id = 'secret1'"},
    ],
    "GetPoints": [
        {"ids": ["secret1", "p3", "none"], "fields": ["*"], "with_vector": True},
        {"sample": {"count": 500}},
        {"sample": {"count": 5, "where": "price > 300", "seed": 4}},
    ],
    "Scan": [{"fields": ["*"]}, {"order_by": "-price", "limit": 3}, {"where": "price > 590", "order_by": "price"}],
    "DescribeIndex": [{}],
    "Write": [
        {"delete": ["secret1", "p0"], "patch": [{"id": "secret2", "price": 1}, {"id": "p6", "price": 2}]},
        {"patch": [{"id": "secret2", "tenant": "it's"}]},
        {"upsert": [NEW], "delete_where": "price > 550"},
        {"patch_where": "price > 300", "patch_values": {"price": 7}},
        {"patch_where": "TRUE", "patch_values": {"tenant": "it's"}},
    ],
}
ROUTES = {"/search": "Search", "/batch": "BatchSearch", "/count": "Count", "/points": "GetPoints", "/scan": "Scan"}
ROUTES |= {"": "DescribeIndex", "/write": "Write"}
# What differs between any two indexes, and the account, of which a token with a filter is told nothing.
INCOMPARABLE = {"index_version", "version", "built_at", "scan_micros", "summary", "plan", "plans", "walk", "walks", "graph", "clusters"}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def comparable(reply, is_by_text):
    """BM25's statistics are those of the whole index, so its scores and their order differ."""
    if isinstance(reply, list):
        kept = [each for each in (comparable(each, is_by_text) for each in reply) if each != {}]
        return sorted(kept, key=lambda each: json.dumps(each, sort_keys=True)) if is_by_text else kept
    if isinstance(reply, dict):
        dropped = INCOMPARABLE | ({"score", "text_score"} if is_by_text else set())
        return {key: comparable(held, is_by_text) for key, held in reply.items() if key not in dropped}
    return pytest.approx(reply, abs=1e-4) if isinstance(reply, float) and not is_by_text else reply


def tagged(held):
    return {"integer" if isinstance(held, int) else "text": held}


def row(given, value):
    own = {key: given[key] for key in ("id", "vector") if key in given}
    return own | {"fields": {name: value(held) for name, held in given.items() if name not in own}}


def as_json(body):
    rows = {key: [row(each, lambda same: same) for each in body[key]] for key in ("upsert", "patch") if key in body}
    return json.loads(json.dumps(body | rows).replace("STRATEGY_EXACT", "exact"))


def as_messages(body):
    changes = {
        "upsert": lambda rows: [row(each, tagged) for each in rows],
        "patch": lambda rows: [row(each, tagged) for each in rows],
        "patch_values": lambda values: row(values, tagged),
        "facet_ranges": lambda ranges: {name: {"values": list(map(tagged, edges))} for name, edges in ranges.items()},
    }
    return {key: changes.get(key, lambda same: same)(held) for key, held in body.items()}


class Service:
    """A writer and two searchers, each with one shard of the index `shop`."""

    def __init__(self, stack, folder, rows, token):
        folder.mkdir()
        (folder / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
        (folder / "key").write_text(SECRET + "\n")
        (folder / "tokens").write_text("all-rights-0123456789\n")
        run("fiber-indexer", "build", folder / "in.jsonl", "--out", folder / "index", "--shards", "2", "--type", "body=text:words")
        flags = (f"shop={folder / 'index'}", "--token-key", folder / "key", "--token-file", folder / "tokens", *HTTP)
        addresses = [free_address(), free_address()]
        self.searcher, _ = (
            stack.enter_context(serve(*flags, "--shards", str(at), "--peers", addresses[1 - at], listen=addresses[at]))
            for at in (0, 1)
        )
        self.writer = stack.enter_context(serve(*flags, program="fiber-indexer"))
        self.token, self.version = token, ""
        self.admin = stack.enter_context(self.client("all-rights-0123456789"))
        wait_until(lambda: self.searcher.fetch("/v1/indexes/shop/count", {}, bearer(token)).status == 200)

    def client(self, token, **options):
        return Client(self.searcher.address, writer=self.writer.address, token=token, **options)

    def _note(self, rpc, reply):
        self.version = self.admin.min_version = reply["index_version"] if rpc == "Write" else self.version

    def grpc(self, service, method, body):
        request = _contract.message(method.input_type.rpartition(".")[2])()
        if method.name in ("Search", "FilteredSearch"):
            body = {"query": body, "diagnostics": "DIAGNOSTICS_HOPS"}
        json_format.ParseDict(as_messages(body) | ({} if method.name == "Write" else {"min_version": self.version}), request)
        reply = _contract.message(method.output_type.rpartition(".")[2])
        with grpc.insecure_channel((self.writer if method.name == "Write" else self.searcher).address) as channel:
            call = channel.unary_stream(f"/{service}/{method.name}", type(request).SerializeToString, reply.FromString)
            try:
                replies = list(call(request, metadata=tuple(bearer(self.token).items())))
            except grpc.RpcError as error:
                return [error.code().name, error.details()]
        replies = [json_format.MessageToDict(each, preserving_proto_field_name=True) for each in replies]
        self._note(method.name, replies[0])
        return replies

    def http(self, end, body):
        path = f"/v1/indexes/shop{end}" + ("" if end else f"?min_version={self.version}")
        body = as_json(body)
        body |= {} if end == "/write" else {"min_version": self.version} | ({"diagnostics": "hops"} if end == "/search" else {})
        reply = (self.writer if end == "/write" else self.searcher).fetch(path, body if end else None, bearer(self.token))
        if reply.status == 200:
            self._note(ROUTES[end], reply.json)
        return [reply.status, reply.json]

    def others(self):
        return [(each.id, each.vector, each.fields) for each in self.admin.scan(~OWN, with_vector=True)]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def shared(stack, tmp_path):
    return Service(stack, tmp_path / "shared", ROWS, sign_token(SECRET, where=OWN, indexes="shop", write=True))


@pytest.mark.parametrize("protocol", ["grpc", "http"])
def test_every_call_answers_as_if_the_other_points_were_absent(stack, tmp_path, shared, protocol):
    alone = Service(stack, tmp_path / "alone", ROWS[::3], "all-rights-0123456789")
    if protocol == "grpc":
        services = [(f"{file.package}.{each.name}", each) for file in _contract._FILES for each in file.service]
        calls = [(method.name, (name, method)) for name, service in services for method in service.method]
        assert {name for name, _ in calls} == CALLS.keys()
    else:
        paths = [path for each in (shared.searcher, shared.writer) for path in each.fetch("/openapi.json").json["paths"]]
        calls = [(ROUTES[end], (end,)) for end in (path.partition("}")[2] for path in paths)]
        assert len(calls) == len(ROUTES)
    others = shared.others()
    reads = [call for call in calls if call[0] != "Write"]
    for rpc, target in [*reads, *(call for call in calls if call[0] == "Write"), *reads]:
        for body in CALLS[rpc]:
            seen, wanted = (getattr(each, protocol)(*target, body) for each in (shared, alone))
            is_by_text = '"text"' in json.dumps(body)
            assert comparable(seen, is_by_text) == comparable(wanted, is_by_text), (rpc, body)
            said = json.dumps(seen)
            assert "secret" not in said or "secret1" in json.dumps(body), (rpc, body)
            assert not any(f'"{key}": [{{' in said or f'"{key}": {{' in said for key in ("steps", "plan", "plans", "walk", "walks", "graph"))
            assert "INVALID_ARGUMENT" not in said
    assert shared.others() == others and len(others) == 400
    assert shared.admin.count(OWN).count == alone.admin.count().count < 200


def test_a_write_can_neither_take_a_point_nor_give_one_away(shared):
    before = list(map(repr, shared.admin.scan()))
    with shared.client(shared.token) as client:
        for write in [
            {"upsert": [NEW | {"id": "secret1"}]},
            {"delete": ["secret1"], "upsert": [NEW | {"id": "secret1"}]},
            {"upsert": [NEW, NEW | {"id": "p2", "tenant": "secret"}]},
            {"upsert": [{"id": "p2", "vector": [1, 1, 1, 1]}]},
            {"upsert": [NEW], "patch": [{"id": "p1", "tenant": "secret"}]},
            {"delete": ["p0"], "patch": [{"id": "p3", "tenant": None}]},
        ]:
            with pytest.raises(PermissionDenied, match="token's filter"):
                client.write(**write)
        with pytest.raises(PermissionDenied, match="token's filter"):
            client.patch(where="price < 10", values={"tenant": "secret"})
        shared.admin.min_version = client.delete("none").version
    assert list(map(repr, shared.admin.scan())) == before


def test_a_write_changes_no_field_for_the_other_points(shared):
    shared.admin.upsert([NEW | {"id": "hidden", "acl": {"owner": "bob"}}])
    where = "acl IS NULL AND NOT ANY variants (variants.colour = 'secret')"
    with shared.client(sign_token(SECRET, where=where, write=True)) as client:
        for values in ({"acl": "text"}, {"acl": [{"group": 1}]}):
            client.patch({"id": "nobody"} | values)
            assert client.count().count == 200
        for values in ({"price": 1.5}, {"variants": [{"variants": {"colour": "red"}}]}):
            with pytest.raises(PermissionDenied, match="to the field"):
                client.patch({"id": "p0"} | values)


@pytest.mark.parametrize(
    "where",
    [
        "price BETWEEN 3 AND 9 OR id = 'n0'",
        "NOT tenant LIKE 'i%' AND body IS NOT NULL",
        "body MATCHES 'W1 red' OR tenant STARTS WITH 'x'",
        "ANY variants (colour = 'red' AND left > 0)",
        "NOT ANY variants (left = 0 OR colour IS NULL)",
    ],
)
def test_a_row_is_accepted_exactly_if_the_token_would_then_see_it(shared, where):
    rng = random.Random(where)

    def some(members):
        return {name: rng.choice(choices) for name, choices in members.items() if rng.random() < 0.8}

    variants = [[some({"colour": ["red", "blue"], "left": [0, 1]}) or {"left": 1} for _ in range(2)] for _ in range(20)]
    members = {"price": [2, 3, 9, 10], "tenant": ["it's", "xy"], "body": ["red w1", "w1"], "variants": variants}
    rows = [{"id": f"n{row}", "vector": [1, 1, 1, row]} | some(members) for row in range(25)]
    accepted = set()
    with shared.client(sign_token(SECRET, where=where, write=True)) as client:
        for row in rows:
            try:
                client.upsert([row])
                accepted.add(row["id"])
            except PermissionDenied:
                pass
    shared.admin.upsert(rows)
    assert accepted == {each.id for each in shared.admin.scan(where) if each.id.startswith("n")}
    assert 0 < len(accepted) < len(rows)


def test_a_token_has_only_the_rights_that_it_names(shared):
    def statuses(token):
        read = shared.searcher.fetch("/v1/indexes/shop/count", {}, bearer(token))
        return [read.status, shared.writer.fetch("/v1/indexes/shop/write", {"delete": ["none"]}, bearer(token)).status]

    later = int(time.time()) + 600
    assert statuses(sign_token(SECRET, where="TRUE", write=True)) == [200, 200]
    assert statuses(sign_token(SECRET, where=OWN)) == [200, 403]
    assert statuses(sign_token(SECRET, where=OWN, indexes=["other"], write=True)) == [403, 403]
    assert statuses(sign_token(SECRET, where=OWN, indexes=[], write=True)) == [403, 403]
    assert statuses(sign_token("t" * 32, where=OWN)) == [401, 401]
    for claims in [{}, {"exp": later - 1200}, {"exp": later, "where": ""}, {"exp": later, "where": None}, {"exp": later, "write": 1}]:
        assert statuses(jwt.encode(claims, SECRET)) == [401, 401], claims
    assert statuses(jwt.encode({"exp": later}, None, "none")) == [401, 401]
    assert statuses(jwt.encode({"exp": later}, SECRET * 2, "HS512")) == [401, 401]
    # A filter that cannot be applied gives nothing.
    for where in ("tenant = ", "tenent = 'a'"):
        assert all(status in (401, 403) for status in statuses(sign_token(SECRET, where=where, write=True))), where

    with shared.client(sign_token(SECRET, where=OWN, indexes="other")) as client, pytest.raises(PermissionDenied):
        client.search([1, 1, 1, 1])
    with shared.client(sign_token(SECRET, where=OWN)) as client, pytest.raises(InvalidRequest):
        client.count("TRUE) OR (TRUE")
    with shared.client(sign_token(SECRET, where=OWN, expires_in=1)) as client:
        assert client.count().count == 200
        time.sleep(2.1)
        with pytest.raises(Unauthenticated, match="expired"):
            client.count()
    with grpc.insecure_channel(shared.searcher.address) as channel:
        for method in ("Holdings", "Perform", "Load"):
            with pytest.raises(grpc.RpcError) as refusal:
                list(channel.unary_stream(f"/fiber.peer.v1.PeerService/{method}")(b"", metadata=tuple(bearer(shared.token).items())))
            assert refusal.value.code() == grpc.StatusCode.PERMISSION_DENIED
    for unset in (None, "", " "):
        with pytest.raises(ValueError, match="where is"):
            sign_token(SECRET, where=unset)


@pytest.mark.parametrize("algorithm", ["RS256", "ES256", "ES384", "EdDSA"])
def test_a_public_key_takes_only_its_own_algorithm(index, tmp_path, algorithm):
    key = {
        "RS256": lambda: rsa.generate_private_key(65537, 2048),
        "ES256": lambda: ec.generate_private_key(ec.SECP256R1()),
        "ES384": lambda: ec.generate_private_key(ec.SECP384R1()),
        "EdDSA": ed25519.Ed25519PrivateKey.generate,
    }[algorithm]()
    public = key.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    (tmp_path / "key").write_bytes(public)
    claims = token_claims(where=field("stock") < 5)
    signed = jwt.encode(claims, SECRET).rpartition(".")[0]
    with serve(f"shop={index}", "--token-key", tmp_path / "key", *HTTP) as served:
        assert served.fetch("/v1/indexes/shop/count", {}, bearer(jwt.encode(claims, key, algorithm))).json["count"] == 5
        for secret in (public, public.strip()):
            forged = f"{signed}.{jwt.utils.base64url_encode(hmac.digest(secret, signed.encode(), 'sha256')).decode()}"
            assert served.fetch("/v1/indexes/shop/count", {}, bearer(forged)).status == 401
        assert served.fetch("/v1/indexes/shop/count", {}).status == 401
