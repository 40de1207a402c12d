"""Loading the shipped catalogue: product roots, markets, strike scales and expiry days."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Literal

from pydantic import Field

from gateway.inputs.rules.rulefile import Product, Root
from gateway.inputs.schema import Model, validate
from gateway.inputs.text import read_toml
from gateway.resources import CONFIG_DIR
from gateway.rulebook.instruments.identifiers import ONE
from gateway.rulebook.instruments.series import DefinedSeries, Expiry, Series, StrikeScale
from gateway.rulebook.instruments.symbols import Catalogue, Classification, classification
from gateway.rulebook.terms import Kind


class _CalendarSpreads(Model):
    buy_near: list[str]
    buy_far: list[str]


class CatalogueFile(Model):
    format: Literal[1]
    strategies: list[Root]
    exchanges: list[str]
    other_markets: list[str]
    calendar_spreads: _CalendarSpreads
    prefixes: dict[Root, str]
    asset_classes: dict[str, dict[str, str]]
    product: list[Product]


class _Strike(Model):
    options: list[str]
    unit: Decimal
    step: Decimal | None = None
    width: int = 2


class _Expiry(Model):
    futures: list[str] = Field(default_factory=list)
    options: list[str] = Field(default_factory=list)
    months_before: int = 0
    days: tuple[int, int] = (1, 31)


class _SeriesFile(Model):
    format: Literal[1]
    friday_weeklies: dict[Root, str]
    strike: list[_Strike]
    expiry: list[_Expiry]


@cache
def catalogue_file() -> CatalogueFile:
    path = CONFIG_DIR / "products.toml"
    return validate(CatalogueFile, read_toml(path), path)


def load_catalogue(roots: Mapping[tuple[str, Kind], Classification]) -> Catalogue:
    file = catalogue_file()
    spreads = file.calendar_spreads
    return Catalogue(
        roots,
        file.strategies,
        {prefix: classification((group,), Kind.FUTURE) for prefix, group in file.prefixes.items()},
        file.other_markets,
        dict.fromkeys(spreads.buy_near, ("1", "2")) | dict.fromkeys(spreads.buy_far, ("2", "1")),
    )


def load_series(defined: DefinedSeries) -> Series:
    file = _series_file()
    scales = {
        root: StrikeScale(int(it.unit * ONE), int((it.step or it.unit) * ONE), it.width)
        for it in file.strike
        for root in _each_week(it.options)
    }
    expiries = {
        (root, kind): Expiry(it.months_before, *it.days)
        for it in file.expiry
        for kind, roots in ((Kind.FUTURE, it.futures), (Kind.OPTION, it.options))
        for root in _each_week(roots)
    }
    return Series(scales, expiries, file.friday_weeklies, defined)


@cache
def _series_file() -> _SeriesFile:
    path = CONFIG_DIR / "series.toml"
    return validate(_SeriesFile, read_toml(path), path)


def _each_week(roots: list[str]) -> set[str]:
    return {root.replace("#", week) for root in roots for week in "12345"}
