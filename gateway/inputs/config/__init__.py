"""The config file. Attribute names are its keys."""

from gateway.inputs.config.load import load_config
from gateway.inputs.config.model import (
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
)
from gateway.inputs.config.secret import Secret
from gateway.inputs.config.values import Address

__all__ = [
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
    "load_config",
]
