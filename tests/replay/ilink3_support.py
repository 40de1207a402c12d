"""Writes small iLink 3 captures."""

from collections import Counter
from ipaddress import ip_address

import dpkt

from gateway.clock import SECOND
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.ilink3.wire import parse
from tests.support.binary_rig import CRUDE, CRUDE_OPTION, frame

START_NS = parse_timestamp(b"20261208-15:00:00")
ACCESS_KEY = "ACCESSKEY00000000001"


class Capture:
    """Packets in the order written. Each has one message, unless `save` is told to cut them smaller."""

    def __init__(self):
        self.packets = []

    def connect(self, client="10.0.0.1:50000", server="10.0.0.2:9000", **session):
        return Connection(self, client, server, **session)

    def save(self, path, *, size=1400, lost=()):
        offsets, number = Counter(), 0
        with path.open("wb") as file:
            writer = dpkt.pcap.Writer(file)
            for source, destination, data in self.packets:
                for at in range(0, len(data), size):
                    piece, number = data[at : at + size], number + 1
                    if number not in lost:
                        writer.writepkt(_packet(source, destination, offsets[source, destination], piece), 0)
                    offsets[source, destination] += len(piece)
        return path

    def frames(self):
        return [data for _, _, data in self.packets]


def _packet(source, destination, seq, data):
    (src, sport), (dst, dport) = source.split(":"), destination.split(":")
    tcp = dpkt.tcp.TCP(sport=int(sport), dport=int(dport), seq=seq, flags=dpkt.tcp.TH_ACK, data=data)
    ip = dpkt.ip.IP(src=ip_address(src).packed, dst=ip_address(dst).packed, p=6, data=tcp)
    return bytes(12) + b"\x08\0" + bytes(ip)


class Connection:
    """Each method adds a message, so many seconds after START_NS."""

    def __init__(self, capture, client, server, *, uuid=1001, name="ABC", last_seq=0):
        self.capture, self.client, self.server, self.uuid, self.name = capture, client, server, uuid, name
        self.sent = self.received = last_seq

    def write(self, data, *, from_firm=True):
        ends = (self.client, self.server) if from_firm else (self.server, self.client)
        self.capture.packets.append((*ends, data))
        return data

    def establish(self, at=0):
        shared = {"UUID": self.uuid, "RequestTimestamp": _ns(at)}
        keys = {"AccessKeyID": ACCESS_KEY, "HMACSignature": bytes(range(32))}
        self.write(frame(503, **keys, Session=self.name, Firm="001", **shared))
        self.write(frame(504, **shared), from_firm=False)
        return self

    def keep_alive(self):
        self.write(frame(506, UUID=self.uuid, NextSeqNo=self.sent + 1))

    def terminate(self, at):
        self.write(frame(507, UUID=self.uuid, RequestTimestamp=_ns(at)))

    def send(self, at, template, **values):
        self.sent += 1
        return self.write(frame(template, SeqNum=self.sent, SendingTimeEpoch=_ns(at), **values))

    def answer(self, at, template, **values):
        self.received += 1
        header = {"SeqNum": self.received, "UUID": self.uuid, "SendingTimeEpoch": _ns(at)}
        return self.write(frame(template, PossRetransFlag=0, **header | values), from_firm=False)

    def retransmit(self, at, report):
        copy = parse(report)
        self.write(copy.restamped(copy.seq_num, _ns(at), poss_retrans=True), from_firm=False)

    def rfq(self, at, rfq_id=1, security_id=CRUDE_OPTION, *, ack_after=0.002, status=0):
        self.send(at, 543, QuoteReqID=rfq_id, NoRelatedSym=[{"SecurityID": security_id}])
        return ack_after and self.answer(at + ack_after, 546, QuoteReqID=rfq_id, QuoteStatus=status)

    def cross(self, at, cross_id=1, security_id=CRUDE_OPTION, party_details=7):
        side = {"OrderQty": 10, "SideTimeInForce": 0, "PartyDetailsListReqID": party_details}
        sides = [side | {"ClOrdID": f"{cross_id}-{it}", "Side": it} for it in (1, 2)]
        return self.send(at, 544, CrossID=cross_id, SecurityID=security_id, NoSides=sides)

    def order(self, at, order_id, side):
        order = {"ClOrdID": order_id, "Side": side, "SecurityID": CRUDE, "Price": "100", "OrderQty": 10}
        self.send(at, 514, OrdType="2", **order)
        self.answer(at + 0.002, 522, **order)


def _ns(at):
    return START_NS + round(at * SECOND)
