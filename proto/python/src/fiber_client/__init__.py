"""The Python client of Fiber's filtered vector search."""

from ._channel import Tls
from ._requests import SearchOptions, WalkOptions
from ._values import GeoPoint, Value
from ._writes import WriteOptions, Written
from .aio import AsyncClient
from .client import Client
from .diagnostics import Hop, Outlook, Plan, Stall, Step, Summary, Walk
from .errors import (
    DeadlineExceeded,
    FiberError,
    InvalidRequest,
    NotFound,
    Overloaded,
    PermissionDenied,
    Unauthenticated,
    Unavailable,
    VersionGone,
)
from .filters import Field, Filter, all_of, any_of, field, ids
from .results import Count, Description, FieldInfo, Graph, Hit, Point, Result
from .scans import AsyncScan, Scan
from .tokens import sign_token, token_claims

__all__ = [
    "AsyncClient",
    "AsyncScan",
    "Client",
    "Count",
    "DeadlineExceeded",
    "Description",
    "FiberError",
    "Field",
    "FieldInfo",
    "Filter",
    "GeoPoint",
    "Graph",
    "Hit",
    "Hop",
    "InvalidRequest",
    "NotFound",
    "Outlook",
    "Overloaded",
    "PermissionDenied",
    "Plan",
    "Point",
    "Result",
    "Scan",
    "SearchOptions",
    "Stall",
    "Step",
    "Summary",
    "Tls",
    "Unauthenticated",
    "Unavailable",
    "Value",
    "VersionGone",
    "Walk",
    "WalkOptions",
    "WriteOptions",
    "Written",
    "all_of",
    "any_of",
    "field",
    "ids",
    "sign_token",
    "token_claims",
]
