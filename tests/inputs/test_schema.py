from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

from gateway.errors import InputError
from gateway.inputs.schema import Model, validate


class Trader(Model):
    sender_comp_id: str
    mode: Literal["enforce", "monitor"] = "enforce"
    password: str = ""
    port: Annotated[int, Field(ge=1)] | None = None


class Route(Model):
    trader: Trader | None = None


class Root(Model):
    routes: tuple[Route, ...] = Field((), alias="route")
    named: dict[str, Trader] = Field(default_factory=dict)


def second_route(**trader):
    return {"route": [{}, {"trader": trader}]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (second_route(), "route[2].trader.sender_comp_id: this key is required"),
        (
            second_route(SenderCompID="GW"),
            'route[2].trader.SenderCompID: unknown key; did you mean "sender_comp_id"? '
            "(allowed: sender_comp_id, mode, password, port)",
        ),
        ({"routes": []}, 'routes: unknown key; did you mean "route"? (allowed: route, named)'),
        (
            {"named": {"a": {"zzz": 1}}},
            "named.a.zzz: unknown key; allowed: sender_comp_id, mode, password, port",
        ),
        (
            second_route(sender_comp_id="GW", mode="watch"),
            "route[2].trader.mode: must be 'enforce' or 'monitor', not 'watch'",
        ),
        (
            second_route(sender_comp_id="GW", port=0),
            "route[2].trader.port: must be greater than or equal to 1, not 0",
        ),
        (
            second_route(sender_comp_id="GW", password=1234),
            "route[2].trader.password: must be text in quotes",
        ),
        ({"route": {}}, "route: must be a list in [brackets] (tables that repeat are written [[name]])"),
    ],
)
def test_one_message_names_the_file_the_key_and_what_is_allowed(data, message):
    with pytest.raises(InputError) as caught:
        validate(Root, data, Path("gateway.toml"))
    assert str(caught.value) == f"gateway.toml: {message}"
