"""From the config to the settings of a route's translation, and the same through a journal."""

import json
from collections.abc import Mapping
from typing import Final

from gateway.dialects.ilink3.frames import Values
from gateway.dialects.translation import table
from gateway.dialects.translation.settings import TranslationSettings
from gateway.inputs.config import ILINK3, Route
from gateway.inputs.config.model import Defaults

_CLEARING_ACCOUNT_TYPES: Final = {"customer": 0, "firm": 1, None: None}


def translation_settings(route: Route) -> TranslationSettings:
    settings = recorded_translation(describe_translation(route))
    assert settings is not None
    return settings


def describe_translation(route: Route) -> dict[str, str]:
    """What a journal keeps, so that it can be replayed without its config. Nothing for any other route."""
    exchange = route.exchange
    if not route.translates or exchange.ilink is None:
        return {}
    return {
        "exchange_dialect": ILINK3,
        "firm_id": exchange.ilink.firm_id,
        "prices": exchange.prices,
        "ignore_tags": json.dumps(exchange.ignore_tags),
        "defaults": exchange.defaults.model_dump_json(exclude_defaults=True),
    }


def recorded_translation(described: Mapping[str, str]) -> TranslationSettings | None:
    if "exchange_dialect" not in described:
        return None
    defaults = Defaults.model_validate_json(described["defaults"])
    sender = {"SenderID": defaults.operator, "Location": defaults.location}
    party = {
        table.ACCOUNT: defaults.account,
        "CustOrderCapacity": defaults.cust_order_capacity,
        "ClearingAccountType": _CLEARING_ACCOUNT_TYPES[defaults.clearing_account_type],
        "CustOrderHandlingInst": defaults.cust_order_handling_inst,
    }
    return TranslationSettings(
        described["firm_id"].encode(),
        _present(sender) | {"ManualOrderIndicator": int(defaults.manual)},
        _present(party),
        defaults.party_details_id or 0,
        {account.encode(): list_id for account, list_id in defaults.accounts.items()},
        described["prices"] == "display",
        frozenset(json.loads(described["ignore_tags"])),
    )


def _present(given: Mapping[str, str | int | None]) -> Values:
    return {name: it.encode() if isinstance(it, str) else it for name, it in given.items() if it is not None}
