"""Instruments are made up here, then spelled in each way that an order system might."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.clock import SECOND
from gateway.dialects.dialect import DIALECTS
from gateway.dialects.fix.naming import identifiers_in
from gateway.inputs.instruments.load import load_instruments
from gateway.rulebook.instruments.identity import identify
from tests.support.instruments import NOW_NS

INSTRUMENTS = load_instruments()
# Root: the step between strikes, and how a symbol spells one. BZO's spelling is not in the catalogue.
OPTIONS = {
    "LO": ("0.5", lambda strike: f"{strike * 100:.0f}"),
    "LO2": ("0.25", lambda strike: f"{strike * 100:.0f}"),
    "OZC": ("5", lambda strike: f"{strike:04.0f}"),
    "ES": ("5", lambda strike: f"{strike:.0f}"),
    "OZN": ("0.25", lambda strike: str(int(strike * 10))),
    "SR3": ("0.0625", lambda strike: str(int(strike * 100))),
    "BZO": ("0.5", lambda strike: f"{strike * 100:.0f}"),
}


class Contract(NamedTuple):
    root: str
    year: int
    month: int
    right: str = ""
    strike: Decimal | None = None

    @property
    def has_scale(self):
        return self.root != "BZO"

    def namings(self, leg=False):
        symbol, cfi, kind, month, right, strike = (
            (600, 608, 609, 610, 1358, 612) if leg else (55, 461, 167, 200, 201, 202)
        )
        tail = f" {self.right}{OPTIONS[self.root][1](self.strike)}" if self.right else ""
        years = [self.year % 100] + [self.year % 10] * (self.year < 2036)
        symbols = [f"{symbol}={self.root}{'FGHJKMNQUVXZ'[self.month - 1]}{year}{tail}" for year in years]
        head = f"{symbol}={self.root}|{month}={self.year}{self.month:02}"
        if not self.right:
            return [*symbols, head, f"{head}|{kind}=FUT|{strike}=0", f"{head}|{cfi}=FFIXSX"]
        described = [
            f"{head}|{kind}=OPT|{right}={int(self.right == 'C')}|{strike}={self.strike}",
            f"{head}|{cfi}=O{self.right}AFPS|{strike}={self.strike:.6f}",
        ]
        if self.root == "LO2":
            described.append(described[0].replace(head, f"{head.replace('LO2', 'LO')}w2"))
        return symbols + described


# Few values, so that two draws often differ in one field alone.
years, months = st.sampled_from([2027, 2028, 2037]), st.sampled_from([1, 3])
futures = st.builds(Contract, st.sampled_from(["ES", "SR3", "CL"]), years, months, st.just(""), st.none())
options = st.builds(
    lambda root, year, month, right, steps: Contract(
        root, year, month, right, steps * Decimal(OPTIONS[root][0])
    ),
    st.sampled_from(sorted(OPTIONS)),
    years,
    months,
    st.sampled_from("CP"),
    st.sampled_from([1, 10, 100, 150, 151, 152, 1500, 15000]),
)
contracts = futures | options
spreads = st.dictionaries(
    contracts, st.tuples(st.sampled_from("12"), st.integers(1, 2)), min_size=2, max_size=3
)


def identity(text, wall_ns=NOW_NS):
    fields = [(int(tag), value.encode()) for tag, _, value in (it.partition("=") for it in text.split("|"))]
    return identify(identifiers_in(fields, DIALECTS["fix44"]), INSTRUMENTS, wall_ns).identity


def spell(spread, random):
    legs = [
        f"{random.choice(it.namings(leg=True))}|623={ratio}|624={side}"
        for it, (side, ratio) in spread.items()
    ]
    random.shuffle(legs)
    return f"55={random.choice(['[N/A]', 'LO', 'ESH7'])}|555={len(legs)}|{'|'.join(legs)}"


@settings(max_examples=60)
@given(st.sets(contracts, min_size=2, max_size=40))
def test_no_two_contracts_share_an_identity_and_all_namings_of_one_do(drawn):
    owners = {}
    for contract in drawn:
        identities = set(map(identity, contract.namings()))
        assert len(identities) == (1 if contract.has_scale else 2), contract
        assert all(owners.setdefault(it, contract) == contract for it in identities)


@settings(max_examples=150)
@given(spreads, contracts, st.randoms(use_true_random=False))
def test_a_spread_is_its_legs_in_any_order_and_no_other_legs(spread, extra, random):
    own = identity(spell(spread, random))
    if all(leg.has_scale for leg in spread):
        assert identity(spell(spread, random)) == own
    leg, (side, ratio) = random.choice(sorted(spread.items(), key=repr))
    rest = {it: terms for it, terms in spread.items() if it != leg}
    neighbours = [
        rest,
        rest | {leg: ("2" if side == "1" else "1", ratio)},
        rest | {leg: (side, ratio + 1)},
        rest | {extra: (side, ratio)},
    ]
    assert own not in [identity(spell(other, random)) for other in neighbours if other != spread]
    assert own not in map(identity, leg.namings())


@pytest.mark.parametrize(
    ("day", "short", "long"),
    [
        ("2026-12-21", "CLF7", "CLF27"),
        ("2026-12-21", "CLZ5", "CLZ35"),
        ("2027-03-01", "SR3Z6", "SR3Z26"),  # it trades until the March after
        ("2029-12-20", "CLG0", "CLG30"),
        ("2016-12-20", "ESH7", "ESH17"),
    ],
)
def test_a_one_digit_year_is_read_by_the_date(day, short, long):
    wall_ns = int(datetime.fromisoformat(f"{day} 16:00Z").timestamp()) * SECOND
    assert identity(f"55={short}", wall_ns) == identity(f"55={long}", wall_ns)
