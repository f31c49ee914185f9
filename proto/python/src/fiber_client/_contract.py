"""The contract's messages, in a pool of their own, so that stubs generated from any release can be imported beside them."""

import copyreg
from functools import cache
from importlib.resources import files
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

# The classes are made at run time, so no checker knows their fields.
Message = Any

_FILES = descriptor_pb2.FileDescriptorSet.FromString((files(__package__) / "contract.binpb").read_bytes()).file
_POOL = descriptor_pool.DescriptorPool()
for _file in _FILES:
    _POOL.Add(_file)

# Those of the searcher, each with the name of its service.
METHODS = [
    (f"{file.package}.{service.name}", method)
    for file in _FILES
    for service in file.service
    if service.name in ("SearchService", "QueryService")
    for method in service.method
]


@cache
def message(name: str) -> Any:
    """The class of a message of the package `fiber.v1`."""
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"fiber.v1.{name}"))


def _parse(name: str, encoded: bytes) -> Message:
    return message(name).FromString(encoded)


def _reduce(held: Message) -> tuple[Any, ...]:
    return _parse, (held.DESCRIPTOR.name, held.SerializeToString())


# No module holds the classes, so pickle could not find them by itself.
for _file in _FILES:
    if _file.package == "fiber.v1":
        for _kind in _file.message_type:
            copyreg.pickle(message(_kind.name), _reduce)


@cache
def enum_names(name: str) -> dict[int, str]:
    """Each value in lower case and without its prefix, as `fiber-searcher query --json` prints it."""
    values = _POOL.FindEnumTypeByName(f"fiber.v1.{name}").values
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    names = {value.number: value.name.removeprefix(prefix).lower() for value in values}
    return names | {0: "auto"} if name == "Strategy" else names
