"""The config file. Attribute names are its keys."""

from gateway.inputs.config.load import load_config
from gateway.inputs.config.model import (
    ILINK3,
    Api,
    ClientTls,
    Cluster,
    Config,
    Exchange,
    Hours,
    ILink,
    Journal,
    Limits,
    Listen,
    Mqtt,
    Route,
    RouteRules,
    Rules,
    ServerTls,
    Trader,
    TraderILink,
)
from gateway.inputs.config.secret import Secret
from gateway.inputs.config.values import Address

__all__ = [
    "ILINK3",
    "Address",
    "Api",
    "ClientTls",
    "Cluster",
    "Config",
    "Exchange",
    "Hours",
    "ILink",
    "Journal",
    "Limits",
    "Listen",
    "Mqtt",
    "Route",
    "RouteRules",
    "Rules",
    "Secret",
    "ServerTls",
    "Trader",
    "TraderILink",
    "load_config",
]
