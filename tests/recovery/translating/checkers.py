"""Compares a FIX trader's record with a binary exchange's. They are joined by OrderID and ExecID alone."""

from collections import Counter

_ORDER_REPORTS = {522: "0", 531: "5", 534: "4", 525: "F"}  # each template's ExecType


def faults_in(asked, told, entered, reported):
    """`told` is the trader's FIX messages. `entered` and `reported` are the exchange's frames."""
    reports = [it for it in told if it.has("35=8")]
    made = Counter(
        (_ORDER_REPORTS[it.template], str(it.get("OrderID")), it.get("ExecID"))
        for it in reported
        if it.template in _ORDER_REPORTS
    )
    heard = Counter((it.get(150), it.get(37), it.get(17)) for it in reports if it.get(37) != "NONE")
    heard = Counter({key: count for key, count in heard.items() if key[0] in _ORDER_REPORTS.values()})
    faults = [f"the trader never heard {it}" for it in made - heard]
    faults += [f"the trader heard {it} too often" for it in heard - made]

    orders = Counter(it.get("ClOrdID") for it in entered if it.template == 514)
    faults += [f"{name} entered {count} times" for name, count in orders.items() if count > 1]

    outcomes = Counter(it.get(11) for it in told if _is_outcome(it))
    faults += [f"{name} has {outcomes[name]} outcomes" for name in asked if outcomes[name] > 1]
    answered = {it.get(11) for it in told}
    faults += [f"{name} has no answer" for name in asked if name not in answered]

    filled = Counter()
    for fill in (it for it in reports if it.has("150=F")):
        filled[fill.get(37)] += int(fill.get(32))
        if filled[fill.get(37)] != int(fill.get(14)):
            faults.append(f"CumQty is not the sum of the fills in {fill.text}")
    return faults + [it.text for it in told if it.has("35=j") and not it.has("372=R")]


def _is_outcome(message):
    """The one message that says whether a request took effect."""
    if message.has("35=8"):
        return message.get(150) in ("0", "5", "8") or (message.has("150=4") and message.get(41) is not None)
    return message.has("35=9")
