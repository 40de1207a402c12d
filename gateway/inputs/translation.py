"""From the config to the settings of a route's translation."""

from collections.abc import Mapping
from typing import Final

from gateway.dialects.ilink3.frames import Values
from gateway.dialects.translation import table
from gateway.dialects.translation.settings import TranslationSettings
from gateway.inputs.config import Route

_CLEARING_ACCOUNT_TYPES: Final = {"customer": 0, "firm": 1, None: None}


def translation_settings(route: Route) -> TranslationSettings:
    exchange, defaults = route.exchange, route.exchange.defaults
    assert exchange.ilink is not None
    sender = {"SenderID": defaults.operator, "Location": defaults.location}
    party = {
        table.ACCOUNT: defaults.account,
        "CustOrderCapacity": defaults.cust_order_capacity,
        "ClearingAccountType": _CLEARING_ACCOUNT_TYPES[defaults.clearing_account_type],
        "CustOrderHandlingInst": defaults.cust_order_handling_inst,
    }
    return TranslationSettings(
        exchange.ilink.firm_id.encode(),
        _present(sender) | {"ManualOrderIndicator": int(defaults.manual)},
        _present(party),
        defaults.party_details_id or 0,
        {account.encode(): list_id for account, list_id in defaults.accounts.items()},
        exchange.prices == "display",
        frozenset(exchange.ignore_tags),
    )


def _present(given: Mapping[str, str | int | None]) -> Values:
    return {name: it.encode() if isinstance(it, str) else it for name, it in given.items() if it is not None}
