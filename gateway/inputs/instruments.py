"""Loading instruments."""

from collections.abc import Sequence
from pathlib import Path

from gateway.inputs.rulebook import load_rulebook, product_roots
from gateway.inputs.rulefile import CatalogueFile
from gateway.inputs.schema import validate
from gateway.inputs.table import read_rows
from gateway.inputs.text import read_text, read_toml
from gateway.resources import CONFIG_DIR
from gateway.rules.instruments import Instruments
from gateway.rules.rulebook import Rulebook
from gateway.rules.symbols import Catalogue, classification, normalise
from gateway.rules.terms import Kind


def load_instruments(files: Sequence[Path] = (), rulebook: Rulebook | None = None) -> Instruments:
    rulebook = rulebook or load_rulebook()
    path = CONFIG_DIR / "products.toml"
    file = validate(CatalogueFile, read_toml(path), path)
    products = {**product_roots(file.product, rulebook.groups), **rulebook.products}
    defined, ids = {}, {}
    for path in files:
        columns = ("symbol", "product_group", "kind"), ("security_id", "a_cross_listed")
        for _, (symbol, group, kind, security_id, listed) in read_rows(read_text(path), path, *columns):
            defined[normalise(symbol)] = classification((group,), Kind(kind), listed == "true")
            if security_id:
                ids[security_id] = normalise(symbol)
    return Instruments(Catalogue(products, file.strategies), defined, ids)
