"""Variants that register by name, one to a file."""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import ClassVar, Generic, Protocol, TypeVar

from cosinfer.base.errors import choose


class Named(Protocol):
    name: ClassVar[str]


V = TypeVar("V", bound=Named)


class Register(Generic[V]):
    """The classes of one kind of variant. The modules in `package` are imported when one is asked for."""

    def __init__(self, what: str, package: str) -> None:
        self._what, self._package, self._searched = what, package, False
        self.members: dict[str, type[V]] = {}

    def add(self, member: type[V]) -> None:
        self.members[member.name] = member

    def __iter__(self) -> Iterator[type[V]]:
        if not self._searched:
            for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
                importlib.import_module(f"{self._package}.{module.name}")
            self._searched = True
        return iter([self.members[name] for name in sorted(self.members)])

    def __getitem__(self, name: str) -> type[V]:
        return self.members[choose(self._what, name, [member.name for member in self])]
