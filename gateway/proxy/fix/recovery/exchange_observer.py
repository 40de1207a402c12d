"""Keeps an exchange's recovery from doubling an order, or from losing a report in silence."""

from contextlib import suppress
from typing import Final

from gateway.clock import SECOND, Instant
from gateway.dialects.fix.sides import read_parts
from gateway.engine.store import Sent
from gateway.fix.session.mismatch import Mismatch
from gateway.fix.session.observer import Observer
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Verdict
from gateway.proxy.fix.advisories import listed
from gateway.proxy.fix.recovery.answer_search import AnswerSearch
from gateway.proxy.fix.recovery.raw_fields import value_in
from gateway.proxy.fix.recovery.recovery import Recovery
from gateway.proxy.fix.recovery.request_history import Request
from gateway.proxy.route_status import IN_DOUBT, MISSING

_CHECK: Final = "Check open orders and fills with the exchange"
_RFQ_MATTERS_NS: Final = 300 * SECOND  # well beyond any window
_HAVE_SIDES: Final = (*msgtypes.NEW_ORDERS, msgtypes.NEW_ORDER_CROSS)


class ExchangeObserver(Observer):
    def __init__(self, recovery: Recovery) -> None:
        self._recovery = recovery
        self._session = recovery.exchange
        self._search: AnswerSearch | None = None
        self._doubted_through = 0  # if the search finds that the exchange has lost count
        self._has_unread = False

    def on_logon(self, now: Instant) -> None:
        state = self._recovery.state
        if state.may_lose_reports:
            self._say_missing(
                "the exchange session's sequence numbers were changed while orders were open", now
            )
        state.must_ask_for_reset = state.may_lose_reports = False
        self._recovery.save()

    # Reports

    def is_own(self, message: Message) -> bool:
        return self._recovery.history().knows(message.get(tags.CL_ORD_ID) or b"")

    def on_refused(self, seq: int, message: Message | None, why: str, now: Instant) -> None:
        # Only an ID of the route's own is quoted, since the message may be another firm's.
        about = (
            f", about {listed([message.get(tags.CL_ORD_ID) or b''])},"
            if message and self.is_own(message)
            else ""
        )
        self._say_missing(f"the exchange's message {seq}{about} could not be delivered: {why}", now)

    def on_skipped(self, first: int, last: int, is_gap_fill: bool, now: Instant) -> None:
        numbers = f"message {first}" if first == last else f"messages {first} to {last}"
        if not is_gap_fill:
            self._say_missing(f"the exchange skipped its {numbers} with a SequenceReset", now)
        elif self._recovery.history().may_have_open_orders(now.wall_ns):
            self._say_missing(
                f"the exchange gap-filled its {numbers} while orders were open. That is usual for "
                "heartbeats, but nothing shows what was skipped",
                now,
            )

    def on_overdue(self, seq: int, now: Instant) -> None:
        self._say_missing(
            f"the exchange has not resent its message {seq}, and later ones wait behind it", now
        )
        command = f"{self._command('set-sequence')} --next-in {seq + 1} --disconnect"
        self._recovery.notify("resend overdue", f"to go on without message {seq}: {command}")

    def on_gap_closed(self, now: Instant) -> None:
        self._recovery.route.from_exchange.on_gap_closed(now)

    # Resends

    def on_resend_request(self, begin: int, unread: list[Message], is_at_logon: bool, now: Instant) -> None:
        session, under_way = self._session, self._search
        if under_way is not None and session.is_resending:
            begin = min(begin, under_way.begin)
        session.record()
        epoch = session.numbers.epoch
        traffic = self._recovery.journal.read_traffic(session.settings.name, epoch, begin)
        self._search = AnswerSearch(begin, epoch, traffic, [message.raw for message in unread])
        # If it asks at logon, it has acted on nothing that followed our Logon, so that is not in doubt.
        self._doubted_through = session.logon_seq if is_at_logon else session.numbers.next_out - 1
        self._has_unread = bool(unread)

    def is_ready_to_resend(self, now: Instant) -> bool:
        search, session = self._search, self._session
        if search is None:
            return True
        if not search.advance():
            return False
        self._search = None
        # A second RFQ does no harm, while a cross must not rest on one that the exchange never had.
        session.adjust_resend(search.rejected, search.rfqs_in_doubt(now.wall_ns - _RFQ_MATTERS_NS))
        # It once took our first Logon, yet asks for it again. Its answers may be among what is unread.
        forgot_logon = search.took_first_logon and session.logon_seq > 1 and self._has_unread
        if search.last_answered or forgot_logon or search.is_unreadable:
            through = max(self._doubted_through, search.last_answered)
            doubt = (
                "the journal cannot show what it has had"
                if search.is_unreadable
                else "it has had some of them"
            )
            why = f"the exchange asked for messages from {search.begin} on, and {doubt}"
            self._recovery.notify("resend withheld", f"{why}; those through {through} are gap-filled")
            self._withhold(search.begin, through, why, now)
        return True

    # The numbers

    def on_mismatch(self, mismatch: Mismatch, now: Instant) -> None:
        if self._session.settings.reset_on_logon:  # the next Logon mends it
            return
        if mismatch.peer_expects:
            reason = f"the gateway's sequence numbers are behind the exchange's: {mismatch.evidence}"
            command = f"{self._command('set-sequence')} --next-out {mismatch.peer_expects}"
        else:
            reason = f"the exchange has lost or changed its sequence numbers: {mismatch.evidence}"
            command = self._command("reset-sequence")
        self._recovery.stop(reason, command, now)
        why = "the exchange and the gateway disagree on sequence numbers"
        self._withhold(1, self._session.numbers.next_out - 1, why, now)
        self._say_missing(f"{why}, and the route is stopped until its operator brings it back", now)

    def before_reset(self, is_scheduled: bool, now: Instant) -> None:
        session, recovery = self._session, self._recovery
        numbers, why = session.numbers, "the exchange session's sequence numbers were reset"
        if numbers.next_in == 1 and not numbers.undelivered_from and numbers.next_out <= 2:
            return  # nothing has happened since the last one
        history = recovery.history()
        # What was never sent is refused outright, by the route.
        self._say_in_doubt(1, (numbers.undelivered_from or numbers.next_out) - 1, why, now, is_final=True)
        # In mid-session, only a gap can have lost anything, and the session reports that itself.
        is_orderly = session.is_up or (is_scheduled and history.ended_in_logout)
        if not is_orderly and history.may_have_open_orders(now.wall_ns):
            recovery.state.may_lose_reports = True

    def after_reset(self, undelivered: list[Sent], now: Instant) -> list[Sent]:
        self._search = None
        self._recovery.trader.void_origins()
        self._recovery.save()
        return undelivered

    def on_renumbered(self, old_next_in: int, is_full_reset: bool, now: Instant) -> None:
        recovery, next_in = self._recovery, self._session.numbers.next_in
        if next_in > old_next_in:
            self._say_missing(
                f"the operator skipped the exchange's messages {old_next_in} to {next_in - 1}", now
            )
        elif next_in < old_next_in:
            recovery.trader.void_origins()
        if recovery.status.stop is not None and recovery.history().may_have_open_orders(now.wall_ns):
            recovery.state.may_lose_reports = True
        recovery.state.must_ask_for_reset = is_full_reset
        recovery.lift_stop()

    def _command(self, action: str) -> str:
        return f"crossgate ctl {action} {self._recovery.name} exchange"

    def _withhold(self, first: int, last: int, why: str, now: Instant) -> None:
        self._session.withhold_through(last)
        self._recovery.save()
        self._say_in_doubt(first, last, why, now)

    def _awaits_answer(self, request: Request) -> bool:
        if value_in(request.sent.raw, tags.MSG_TYPE) != msgtypes.QUOTE_REQUEST:
            return True
        is_resent = self._session.is_spared(request.sent.seq)
        return self._recovery.route.guard.policy.rfq_ack and bool(request.sent.origin) and not is_resent

    def _say_missing(self, what: str, now: Instant) -> None:
        self._recovery.advise(MISSING, f"{what}. {_CHECK}", now)

    def _say_in_doubt(self, first: int, last: int, why: str, now: Instant, is_final: bool = False) -> None:
        """Unanswered requests may have entered. To call them rejected could contradict the exchange."""
        recovery = self._recovery
        unanswered = recovery.history().unanswered(self._session.numbers.epoch, first, last, is_final)
        requests = [it for it in unanswered if not it.is_said_to_be_in_doubt and self._awaits_answer(it)]
        if not requests:
            return
        advice = "may or may not have entered, and will not be sent again. Ask the exchange for the status"
        for request in requests:
            request.is_said_to_be_in_doubt = True
            recovery.route.guard.first_order_refused(request.order_id, now)  # so that no second order follows
            message = parse(request.sent.raw)
            with suppress(ValueError):  # a route that only monitors forwards what it cannot read
                for part in read_parts(message) if message.msg_type in _HAVE_SIDES else ():
                    if part.get(tags.CL_ORD_ID) == request.order_id:
                        text = f"{IN_DOUBT}: {why}. This order {advice}"
                        recovery.route.parts.to_trader.tell(
                            part, message.get(tags.CROSS_ID), Verdict.HELD, text, now
                        )
        recovery.advise(IN_DOUBT, f"{why}. {listed([it.order_id for it in requests])} {advice}", now)
