"""Which accounts have agreed to pre-execution communications (539.C.1), and for which trade dates."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from gateway.rulebook.packed import PackedTable


@dataclass(frozen=True, slots=True)
class Consent:
    """Both dates are included."""

    account: str
    first: date = date.min
    last: date = date.max


class ConsentRegister:
    """Accounts match exactly: two that differ in letter case may be two clients."""

    def __init__(self, consents: Iterable[Consent] = ()) -> None:
        spans: dict[str, list[str]] = {}
        for consent in consents:
            spans.setdefault(consent.account, []).append(f"{consent.first}/{consent.last}")
        self._by_account = PackedTable.of_dict({account: " ".join(it) for account, it in spans.items()})

    def __len__(self) -> int:
        return len(self._by_account)

    def covers(self, account: str, trade_date: date) -> bool:
        spans = (it.split("/") for it in (self._by_account.get(account) or "").split())
        return any(first <= trade_date.isoformat() <= last for first, last in spans)
