"""Which accounts have agreed to pre-execution communications (539.C.1), and for which trade dates."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True, slots=True)
class Consent:
    """Both dates are included."""

    account: str
    first: date = date.min
    last: date = date.max


class ConsentRegister:
    """Accounts match exactly: two that differ in letter case may be two clients."""

    def __init__(self, consents: Iterable[Consent] = ()) -> None:
        self._by_account: dict[str, list[Consent]] = {}
        for consent in consents:
            self._by_account.setdefault(consent.account, []).append(consent)

    def __len__(self) -> int:
        return len(self._by_account)

    def covers(self, account: str, trade_date: date) -> bool:
        return any(c.first <= trade_date <= c.last for c in self._by_account.get(account, ()))
