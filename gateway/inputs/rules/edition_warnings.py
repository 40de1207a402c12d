"""Warnings that the editions in use are not CME's current rule, or not what the user's files meant."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Final

from gateway.rulebook.editions import Cell, Edition, Lapse

_MAX_NAMED: Final = 6


@dataclass(frozen=True)
class EditionWarnings:
    shipped: Mapping[str, Edition]  # before the user's files
    editions: Mapping[str, Edition]  # after them
    own: Mapping[str, str | None]  # the editions that those files define, and what each is based on

    @property
    def _newest(self) -> Edition:
        return max(self.shipped.values(), key=_start)

    def lapse(self) -> Lapse | None:
        """The last edition with the user's terms in it, if the newest shipped one has followed it."""
        newest = self._newest
        if any(_start(self.editions[name]) == _start(newest) for name in self.own):
            return None
        earlier = [it for it in self.editions.values() if it.effective and it.effective < _start(newest)]
        for edition in sorted(earlier, key=_start, reverse=True):
            if (changed := self.changed_by_user(edition)) or edition.name in self.own:
                lost = changed & _differing(edition, self.editions[newest.name])
                is_news = bool(lost) or edition.name in self.own
                return Lapse(edition.name, newest.name, frozenset(lost)) if is_news else None
        return None

    def source(self) -> str:
        newest = self._newest
        return (
            f"The newest edition of Rule 539.C shipped here is {newest.name} ({newest.notice}). "
            f"{newest.rests_on + ' ' if newest.rests_on else ''}"
            "Compare 'crossgate rules table' with CME's current table."
        )

    def warnings(self, chosen: str | None) -> Iterator[str]:
        newest = self._newest
        if chosen is None:
            yield from self._lapsed()
        elif self._is_outdated(chosen):
            yield (
                f"Edition {chosen} is chosen, but the newest is {newest.name}: crosses that CME forbids "
                f"today may pass. See 'crossgate rules diff {chosen} {newest.name}'."
            )
        for edition in self.editions.values():
            if chosen in (None, edition.name):
                yield from self._displacing(edition)
                if unmarked := list(filter(edition.lacks_default, edition.cells)):
                    yield (
                        f"Edition {edition.name} permits both C-Cross and R-Cross in {_listed(unmarked)} and "
                        "marks no default, so an RFC that asks for neither passes as a C-Cross. Give its "
                        "file format = 2, and mark the protocol that the exchange runs with default = true."
                    )

    def _is_outdated(self, name: str) -> bool:
        """Whether an edition starts before the newest shipped one, and is not based on it."""
        newest = self._newest
        return newest.name not in (name, self._origin(name)) and _start(self.editions[name]) < _start(newest)

    def _lapsed(self) -> Iterator[str]:
        if lapse := self.lapse():
            what = f"Your terms for {_listed(lapse.cells)} are in" if lapse.cells else "Your files define"
            yield (
                f"{what} edition {lapse.edition}, which is no longer in force: edition {lapse.successor} is. "
                f"Move what should still apply to a file that names {lapse.successor}, or choose "
                f"{lapse.edition} with rules.edition."
            )

    def _displacing(self, edition: Edition) -> Iterator[str]:
        """A user's edition may have been written before the shipped one that it keeps out of force."""
        name, newest = edition.name, self._newest
        if name not in self.own:
            return
        for shipped in self.shipped.values():
            if name == shipped.name or (edition.effective and edition.effective == shipped.effective):
                yield f"Your edition {name} takes the place of the shipped edition {shipped.name}."
                return
        if _start(edition) > _start(newest) and self._origin(name) != newest.name:
            yield (
                f"Your edition {name} follows {newest.name} but is not based on it, so it may bring back "
                f"older terms. See 'crossgate rules diff {newest.name} {name}'."
            )

    def _origin(self, name: str) -> str | None:
        """The shipped edition from which one of the user's descends, if any."""
        origin: str | None = name
        for _ in self.own:
            origin = self.own.get(origin, origin) if origin else None
        return origin

    def changed_by_user(self, edition: Edition) -> set[Cell]:
        origin = self._origin(edition.name)
        source = self.shipped.get(origin) if origin else None
        return _differing(edition, source) if source else set(edition.cells)


def _start(edition: Edition) -> date:
    return edition.effective or date.min


def _differing(one: Edition, other: Edition) -> set[Cell]:
    def terms(edition: Edition, cell: Cell) -> object:
        rows = edition.cells.get(cell, {}).values()
        timings = {(row.protocol, row.timing, row.bpm_percent, row.condition) for row in rows}
        return timings, edition.default(cell), cell in edition.prohibited

    cells = {*one.cells, *other.cells, *one.prohibited, *other.prohibited}
    return {cell for cell in cells if terms(one, cell) != terms(other, cell)}


def _listed(cells: Iterable[Cell]) -> str:
    names = [f"{group} {kind}s" for group, kind in sorted(cells)]
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more
