"""What the guard keeps of a second order. Not compiled, since msgspec reads its annotations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SecondOrder:
    """A G-Cross's second order, once it has been sent. The journal stores it: rename no field."""

    route: str
    order_id: bytes
    price: int | None  # None takes any price
    asked_price: int | None  # by its latest replace, which the exchange may have accepted
    wait_ns: int
    has_ended: bool = False
