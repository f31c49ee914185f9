"""The account of a search. Each class has the fields of its message in `diagnostics.proto`, which explains them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    """What the planner knew and chose on one shard."""

    strategy: str
    matches: int
    matches_estimated: bool
    selectivity: float
    reason: str
    shard: int


@dataclass(frozen=True)
class Hop:
    """One point that a walk expanded."""

    id: str
    phase: str
    potential: float
    fiber_density: float
    drift: float | None


@dataclass(frozen=True)
class Stall:
    """The geometry at the last point of a walk."""

    regime: str
    at: Hop | None
    boundary_improving: int
    degree: int
    matching_neighbours: int
    expected_matching: float
    chance: float | None
    selectivity_estimated: bool


@dataclass(frozen=True)
class Walk:
    """One walk along the graph."""

    number: int
    shard: int
    clusters: list[int]
    seeds: int
    fiber_hops: int
    beam_hops: int
    phase_switches: int
    new_matches: int
    termination: str
    stall: Stall | None
    hops: list[Hop]


@dataclass(frozen=True)
class Outlook:
    """What a scan knew of the clusters that it had not read."""

    needed: float | None
    best_unread: float | None


@dataclass(frozen=True)
class Step:
    """A part of a search that went one way for one reason."""

    method: str
    cause: str
    shard: int
    depth: int
    clusters_read: int
    codes_scored: int
    rows_rescored: int
    final_scores: int
    stop: Outlook | None
    rounds: list[Outlook]
    segment: int
    short_codes_scored: int = 0
    postings_read: int = 0


@dataclass(frozen=True)
class Summary:
    """What a whole search did."""

    index_version: str
    strategy: str
    walks: int
    points_scored: int
    search_micros: float
    missing_shards: list[int]
    steps: list[Step]
    disk_reads: int
    disk_bytes: int
