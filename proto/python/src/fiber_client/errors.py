"""A failed call raises one of these, with the searcher's own words."""

import grpc


class FiberError(Exception):
    """Any failed call. `code` is its gRPC status."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class InvalidRequest(FiberError, ValueError):
    """A bad filter, vector or option, or a request or a reply that is past a limit."""


class NotFound(FiberError, LookupError):
    """There is no such index, or no point with the id in `like`."""


class VersionGone(FiberError):
    """The version that was asked for is no longer served. Start again from the first page."""


class Overloaded(FiberError):
    """The searcher refused the call for its load, on every try."""


class Unavailable(FiberError):
    """No searcher answered, or it had no index or lacked a shard, on every try."""


class DeadlineExceeded(FiberError, TimeoutError):
    """The call took longer than its timeout."""


class Unauthenticated(FiberError):
    """A token or a client certificate is missing or wrong."""


class PermissionDenied(FiberError):
    """A signed token lacks the index or the right to write, or a write would leave its filter."""


_BY_CODE: dict[grpc.StatusCode, type[FiberError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InvalidRequest,
    grpc.StatusCode.RESOURCE_EXHAUSTED: InvalidRequest,
    grpc.StatusCode.NOT_FOUND: NotFound,
    grpc.StatusCode.FAILED_PRECONDITION: VersionGone,
    grpc.StatusCode.UNAVAILABLE: Unavailable,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineExceeded,
    grpc.StatusCode.UNAUTHENTICATED: Unauthenticated,
    grpc.StatusCode.PERMISSION_DENIED: PermissionDenied,
}


def _of(error: grpc.RpcError) -> FiberError:
    code = error.code()
    said = error.details() or code.name
    # Every refusal for load has this word. Any other limit would refuse the call again.
    is_overloaded = code == grpc.StatusCode.RESOURCE_EXHAUSTED and "overloaded" in said
    return (Overloaded if is_overloaded else _BY_CODE.get(code, FiberError))(said, code)
