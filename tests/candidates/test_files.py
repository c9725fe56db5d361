"""Candidate files as people save them, and MATPOWER cases."""

import gzip

import openpyxl
import pandas as pd
import pytest
from grids import empty, parallel, rows, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._candidates.files import write_table

BUSES = ["007", "7", "NA", "1.0", "Łódź", "Köln"]
CLEAN = (
    "kind,bus0,bus1,capacity,x,annual_cost\n"
    "ac,007,NA,1020,19.5,7207171\nac,1.0,Köln,100.5,2.25,40000\ndc,7,NA,1000,,5\n"
)
EXPECTED = rows(
    ("ac", "007", "NA", 1020.0, 19.5, 7207171.0),
    ("ac", "1.0", "Köln", 100.5, 2.25, 4e4),
    ("dc", "7", "NA", 1e3, None, 5.0),
)
GERMAN = (
    "Kind;Bus 0;BUS1;Capacity;X;Annual cost\n"
    "AC;007;NA;1.020;19,5;7.207.171\nac;1.0;Köln;100,5;2,25;40 000\ndc;7;NA;1000;-;5\n"
)


def read(tmp_path, data):
    path = tmp_path / "table.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return tep.read_candidates(path, empty(BUSES))


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        GERMAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        "Candidates, 2030\n\n" + CLEAN,
        "sep=;\n" + GERMAN,
        CLEAN.replace("ö", "o\u0308"),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
    ],
    ids=lambda data: str(len(data)),
)
def test_variants_read_alike(tmp_path, data):
    pd.testing.assert_frame_equal(read(tmp_path, data), EXPECTED)


def test_another_latin_code_page_is_named_as_the_cause(tmp_path, caplog):
    with pytest.raises(tep.InputError, match="unknown bus"):
        read(tmp_path, CLEAN.replace("Köln", "Łódź").encode("cp1250"))
    assert "read as cp1252" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("100.5", "100 MW"), "row 3: capacity is '100 MW'"),
        (CLEAN.replace("100.5", '"100,5"'), "row 3.*other decimal mark"),
        (CLEAN.replace("100.5", "100,5"), "row 3 has more cells"),
        ("kind;bus0;bus1;capacity;annual_cost\ndc;7;NA;1.020;5\n", "row 2.*decimals or thousands"),
        ("Title\n" + CLEAN.replace("Köln", "Bonn"), "row 4.*unknown bus 'Bonn'"),
        (CLEAN.replace("007", "07"), "unknown bus '07'"),
        ("", "no header"),
        (CLEAN + "Total,,,2120.5,,7247176\n", "row 5.*row of totals"),
        (CLEAN.replace("dc", "d\0c"), "holds NUL"),
        (CLEAN.replace(",x,", ",x (pu),"), r"'x \(pu\)' cannot be converted"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be read"),
    ],
    ids=lambda value: str(len(value)),
)
def test_what_cannot_be_read_is_named(tmp_path, data, message):
    with pytest.raises(tep.InputError, match=message):
        read(tmp_path, data)


def test_units_in_headings_are_converted_in_files_and_frames(tmp_path):
    text = "kind,bus0,bus1,Capacity (GW),x [Ω],annual cost (k€/a),length_mi\nac,7,NA,1.02,19.5,40,10\n"
    numbers = ["capacity", "x", "annual_cost", "length"]
    assert list(read(tmp_path, text).loc[0, numbers]) == pytest.approx([1020, 19.5, 4e4, 16.09344])
    frame = parallel(circuits=1).rename(columns={"capacity": "capacity (kW)"})
    assert list(two_buses().tep_evaluate(frame).circuits.capacity) == pytest.approx([0.1])


def test_a_near_miss_is_named_and_markdown_is_read(tmp_path, caplog):
    text = "```\n| kind | bus0 | bus1 | capacity | annual_cost | max_circuit |\n|---|---|--:|---|---|---|\n"
    table = read(tmp_path, text + "| dc | 007 | NA | 5 | 6 | 1 |\n```\n")
    assert list(table.loc[0, ["bus0", "capacity"]]) == ["007", 5] and "mean 'max_circuits'" in caplog.text


@pytest.mark.parametrize(
    ("encoding", "note"),
    [
        ("cp1251", "Новая линия через реку"),
        ("gbk", "跨越河流的新建输电线路"),
        ("cp932", "川を越える新しい送電線"),
        ("cp949", "강을 건너는 새로운 송전선"),
        ("cp1252", "Überführung à côté"),
    ],
)
def test_free_text_in_a_code_page(tmp_path, encoding, note):
    text = f"kind,bus0,bus1,capacity,annual_cost,note\ndc,7,NA,5,6,{note}\n"
    assert read(tmp_path, text.encode(encoding)).note[0] == note


def test_a_workbook_with_a_cover_sheet_and_numbers_for_names(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet("lines")
    for cells in (
        ["Plan B"],
        [],
        [name.upper() for name in EXPECTED],
        ["ac", "007", "NA", 1020, "19,5", 7207171],
        [],
        ["ac", 1, "Köln", 100.5, 2.25, 4e4],
        ["dc", 7, "NA", 1000, None, 5],
    ):
        sheet.append(cells)
    workbook.save(tmp_path / "table.xlsx")
    pd.testing.assert_frame_equal(tep.read_candidates(tmp_path / "table.xlsx", empty(BUSES)), EXPECTED)


@pytest.mark.parametrize("name", ["table.csv", "table.csv.gz", "table.xlsx"])
def test_names_stay_text(tmp_path, name):
    names = ["=1+1", "@SUM(A1)", "007", "-5"]
    table = rows(("ac", *names[:2], 1.0, 1.0, 1.0), ("ac", *names[2:], 1.0, 1.0, 1.0))
    write_table(table, tmp_path / name)
    pd.testing.assert_frame_equal(tep.read_candidates(tmp_path / name, empty(names)), table)
    if name == "table.xlsx":
        assert openpyxl.load_workbook(tmp_path / name).active["B2"].data_type == "s"
    if name == "table.csv":
        assert "'=1+1,'@SUM" in (tmp_path / name).read_text()


def matpower_text(n, table):
    def matrix(name, lines):
        return (
            f"mpc.{name} = [\n" + "".join("\t" + "\t".join(map(str, line)) + ";\n" for line in lines) + "];\n"
        )

    def branch(row, rating):
        return [row.bus0, row.bus1, 0, row.x * 100 / 230**2, 0, rating, 0, 0, 0, 0, 1, -60, 60]

    demand = n.loads.p_set.reindex(n.buses.index, fill_value=0)
    return "".join(
        [
            "function mpc = garver\nmpc.version = '2';\nmpc.baseMVA = 100;\n",
            matrix(
                "bus", [[bus, 1, load, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for bus, load in demand.items()]
            ),
            matrix(
                "gen",
                [[unit.bus, 0, 0, 0, 0, 1, 100, 1, unit.p_nom, 0] for unit in n.generators.itertuples()],
            ),
            matrix("branch", [branch(line, line.s_nom) for line in n.lines.itertuples()]),
            "%column_names% f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift "
            "br_status angmin angmax construction_cost\n",
            matrix(
                "ne_branch",
                [
                    [*branch(row, row.capacity), row.annual_cost]
                    for row in table.itertuples()
                    for _ in range(3)
                ],
            ),
        ]
    )


def test_matpower_case(garver, tmp_path):
    (tmp_path / "garver.m").write_text(matpower_text(*garver))
    n, table = tep.read_matpower(tmp_path / "garver.m")
    assert len(table) == 15 and (table.max_circuits == 3).all()
    assert list(table.x) == pytest.approx(list(garver[1].x))
    assert n.tep_plan(table).total_cost == pytest.approx(110_000)
    (tmp_path / "garver.m").write_text("% nothing here")
    with pytest.raises(tep.InputError, match="not a MATPOWER case"):
        tep.read_matpower(tmp_path / "garver.m")
