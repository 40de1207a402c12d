"""The FIX dialects that a route can speak."""

from dataclasses import dataclass
from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.versions import FIX42, FIX44, FIXT11, Version


@dataclass(frozen=True)
class Dialect:
    name: str
    version: Version
    symbol_tag: int = tags.SYMBOL  # what names the instrument, besides SecurityID
    default_appl_ver_id: bytes | None = None
    not_in_reports: frozenset[int] = frozenset()  # tags that the trader's dictionary may lack in a 35=8

    @property
    def is_ilink2(self) -> bool:
        return self.symbol_tag == tags.SECURITY_DESC

    @property
    def is_plain_42(self) -> bool:
        return self.version is FIX42 and not self.is_ilink2


DIALECTS: Final = {
    dialect.name: dialect
    for dialect in (
        Dialect("fix44", FIX44),
        Dialect("fix42", FIX42),
        Dialect("fix50sp2", FIXT11, default_appl_ver_id=b"9"),
        Dialect("ilink2", FIX42, symbol_tag=tags.SECURITY_DESC),
    )
}
