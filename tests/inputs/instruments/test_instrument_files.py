import gzip
import sys
from collections import Counter

import databento_dbn as dbn
import pytest
import zstandard

from gateway.errors import InputError
from gateway.inputs.instruments.load import load_instruments
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.terms import Kind
from tests.support.instruments import resolve

HEADER = "symbol,product_group,kind,security_id,a_cross_listed\n"

OLDER = """\
35=d|48=3|55=CY|107=UD:CY:CVT 1|207=XCBT|461=OMXXXX|555=2|600=[N/A]|602=2|600=[N/A]|602=1|1151=OZC|10=001|
1128=9|35=d|48=1|55=ZC|107=ZCH7|207=XCBT|461=FCAXSX|462=2|1151=ZC|10=001|
1128=9|35=d|48=2|55=OC|107=OZCH7 C0450|207=XCBT|461=OCAFPS|462=2|1151=OZC|10=001|
"""
MDP3 = """\
35=d|207=XCBT|1151=CY|6937=OZC|55=UD:CY:CVT 1|48=3|167=MLEG|555=2|602=2|603=8|602=1|603=8
35=d|462=2|207=XCBT|1151=ZC|6937=ZC|55=ZCH7|48=1|167=FUT|461=FCAXSX
35=d|462=2|207=XCBT|1151=OC|6937=OZC|55=OZCH7 C0450|48=2|167=OOF|461=OCAFPS
"""
CORN = [
    Instrument("ZCH7", "cbot-agriculture", Kind.FUTURE),
    Instrument("OZCH7 C0450", "cbot-agriculture", Kind.OPTION),
    Instrument("UD:CY:CVT 1", "cbot-agriculture", Kind.OPTION),
]


@pytest.fixture
def load(tmp_path):
    def load(*contents):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_instruments(paths)

    return load


def by_id(instruments):
    return [resolve(instruments, None, security_id) for security_id in "123"]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "CLF7,nymex-energy,future,101,true",
        "Our instruments\r\n\r\nKind;Security ID;Symbol;Desk;Product Group;A-Cross listed\r\n;;;;;\r\n"
        "Future;101.0; clf7 ;oil;NYMEX-Energy;TRUE\r\n".encode("utf-16"),
        gzip.compress(f"\ufeff{HEADER}CLF7,nymex-energy,future,101,yes".encode()),
    ],
    ids=["plain", "spreadsheet", "gzip"],
)
def test_csv(load, content):
    assert resolve(load(content), None, "101") == Instrument("CLF7", "nymex-energy", Kind.FUTURE, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row found"),
        ("symbol,group,kind\n", "no column product_group"),
        ("symbol,product_group,kind,securityid\n", 'line 1: unknown column "securityid"; did you mean'),
        ("symbol,product_group,kind,kind\n", "two columns named kind"),
        (HEADER + "X,cme-equities,future", 'line 2: .*did you mean "cme-equity"'),
        (HEADER + "X,cme-fx,spot", 'line 2: kind is "spot"'),
        (HEADER + "X,cme-fx,future,,maybe", 'line 2: a_cross_listed is "maybe"'),
        (HEADER + ",cme-fx,future", "line 2: the symbol is empty"),
        (HEADER + "6EH7\u20136EM7,cme-fx,future", "line 2: .*not plain ASCII"),
        (HEADER + "ESH7 C4500,cme-equity,future", "line 2: .*must be option"),
        (HEADER + "X,cme-fx,future,4.2E+07", "line 2: a spreadsheet has rewritten"),
        (HEADER + "X,cme-fx,future\nX,cme-fx,option", "line 3: an earlier line says otherwise"),
        (HEADER + "X,cme-fx,future,1\nY,cme-fx,future,1", "line 3: an earlier line gives ID 1 to X"),
        (MDP3 + "junk\n", "line 4: not a security definition"),
        (OLDER.replace("\n", ""), "line 1: several definitions"),
        ("35=d|55=ZCH7-ZCK7|48=1|555=2|602=1", r"line 1: NoLegs \(555\) is 2, but 1"),
        (gzip.compress(MDP3.encode(), mtime=0)[:-9], "cut short"),
        (zstandard.compress(MDP3.encode())[:-9], "cut short"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "packed",
)
def test_a_bad_file_is_refused_with_its_cause(load, content, message):
    with pytest.raises(InputError, match=f"file0.*{message}"):
        load(content)


@pytest.mark.parametrize("layout", [OLDER, MDP3], ids=["older", "mdp3"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("|", "\x01"),
        lambda text: gzip.compress(text.replace("|", "\x01").encode()),
        lambda text: b"".join(zstandard.compress(line.encode()) for line in text.splitlines(keepends=True)),
        lambda text: text.replace("|", "^A").replace("\n", "\r\n\r\n").encode("utf-16"),
    ],
    ids=["plain", "gzip", "zstd", "notepad"],
)
def test_security_definitions(load, layout, save):
    assert by_id(load(save(layout))) == CORN


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("55=NEW1H7 C0450|6937=NEW1|167=OOF|711=1|311=ZCH7|309=1", ("cbot-agriculture", "option")),
        ("55=NEWH7|6937=NEW|167=FUT|207=XCEC|462=17", ("comex-metals", "future")),
        ("55=ZCH7-ZCK7|6937=ZC|167=FUT|555=2|602=1|602=404", ("cbot-agriculture", "future")),
        ("55=ESH7|6937=ES|461=OCAFPS", ("cme-equity", "option")),
        ("55=ESH7 C4500|6937=ES|461=FFIXSX", ("cme-equity", "option")),
        ("55=NEWH7|6937=NEW|167=FUT|207=XCBT|462=2", None),  # a grain, or ethanol, or an index
        ("55=CLH7|6937=CL|461=OCAFPS", None),  # an option, though its symbol reads as a future's
        ("55=CLH7|6937=CL|167=FUT|207=XKLS", None),
        ("55=KEH7-NEWH7|6937=KE|167=FUT", None),
        ("55=UD:1|6937=OZC|167=OOF|555=2|602=2|602=404", None),
        ("55=UD:1|6937=OZC|167=OOF|555=1|602=9", None),  # its own leg
    ],
)
def test_a_definition_is_classified_only_on_good_grounds(load, fields, expected):
    instruments = load(f"35=d|48=9|{fields}\n", MDP3)
    found = resolve(instruments, None, "9")
    assert (found and (found.product_group, found.kind)) == expected
    assert instruments.unclassified == (() if expected else (fields.split("|")[0].removeprefix("55="),))


def test_the_csv_outranks_definitions_in_either_order(load):
    stated = HEADER + "ZCH7,cbot-biofuels,future,,true"
    for instruments in (load(stated, MDP3), load(MDP3, stated)):
        future, _, spread = by_id(instruments)
        assert future == Instrument("ZCH7", "cbot-biofuels", Kind.FUTURE, True)
        assert spread.groups == ("cbot-agriculture", "cbot-biofuels")


def databento(*records):
    metadata = dbn.Metadata(
        dataset="GLBX.MDP3",
        start=0,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=dbn.Schema.DEFINITION,
    )
    return b"".join(map(bytes, (metadata, *records)))


def record(security_id, symbol, asset, instrument_class, **more):
    classed = dbn.InstrumentClass(instrument_class)
    return dbn.InstrumentDefMsg(
        1, security_id, 0, 0, 1, 1, symbol, asset, "", classed, dbn.SecurityUpdateAction.ADD, **more
    )


def test_databento(load):
    legs = [
        record(3, "UD:CY:CVT 1", "OZC", "M", leg_count=2, leg_index=i, leg_instrument_id=i + 1)
        for i in (0, 1)
    ]
    outrights = record(1, "ZCH7", "ZC", "F"), record(2, "OZCH7 C0450", "OZC", "C")
    content = databento(*legs, *outrights)
    assert by_id(load(content)) == by_id(load(zstandard.compress(content))) == CORN
    assert load(databento(*outrights, legs[0])).unclassified == ("UD:CY:CVT 1",)
    with pytest.raises(InputError, match="cut short"):
        load(content[:-10])
    with pytest.raises(InputError, match="no instrument definitions"):
        load(databento())


def test_databento_names_its_extra_when_that_is_missing(load, monkeypatch):
    content = databento()
    monkeypatch.setitem(sys.modules, "databento_dbn", None)
    with pytest.raises(InputError, match="pip install databento-dbn"):
        load(content)


def test_two_symbols_in_one_cell_are_refused(tmp_path):
    path = tmp_path / "instruments.csv"
    path.write_text('symbol,product_group,kind\n"CLF7\nCLG7",nymex-energy,future\n')
    with pytest.raises(InputError, match=r"line 2: symbol .* has a line break"):
        load_instruments([path])


@pytest.mark.reference
def test_cme_definitions_of_december_2015(reference_dir):
    path = reference_dir / "data/reference/secdef-2015-12.dat.gz"
    instruments = load_instruments([path])
    assert (len(instruments), instruments.unclassified) == (3421, ())
    not_grain = {"EH": "cbot-biofuels", "FZE": "cbot-biofuels", "ES": "cme-equity"}
    not_grain |= {"AW": "cbot-commodity-index", "DRS": "cbot-commodity-index"}
    catalogue, seen = load_instruments(), Counter()
    for line in gzip.decompress(path.read_bytes()).decode().splitlines():
        fields = dict(field.split("=") for field in line.split("\x01")[:-1])
        expected = Instrument(fields["107"], not_grain.get(fields["1151"], "cbot-agriculture"), Kind.FUTURE)
        assert resolve(instruments, None, fields["48"]) == resolve(catalogue, fields["107"], None) == expected
        seen[expected.product_group] += 1
    assert (seen["cbot-biofuels"], seen["cbot-commodity-index"]) == (799, 46)


@pytest.mark.reference
def test_databento_samples(reference_dir):
    instruments = load_instruments(sorted((reference_dir / "data/reference").glob("*.dbn.zst")))
    assert [resolve(instruments, None, security_id) for security_id in ("95414", "18812", "4161490")] == [
        Instrument("ESM3", "cme-equity", Kind.FUTURE),
        Instrument("ESH5-ESM5", "cme-equity", Kind.FUTURE),
        Instrument("ESM4 C4250", "cme-equity", Kind.OPTION),
    ]
