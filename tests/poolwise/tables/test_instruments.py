"""One plate, as each instrument's software lays it out. All give the same pools.

The samples are invented. The layouts follow what public parsers of these exports expect.
"""

import gzip
import io
import lzma
import zipfile

import openpyxl
import pytest
import xlwt

import poolwise as pw
from tests.support import public_data

CTS = {2: 27.31, 5: 31.84, 9: 24.06}
SAMPLES = [(f"TK-{40 + n}", CTS.get(n)) for n in range(12)]
STANDARDS = [(10.0 ** (6 - step), round(17.2 + 3.35 * step, 2)) for step in range(4)]


def wells(none):
    """Each sample twice."""
    return [(name, f"{ct + 0.12 * k:.2f}" if ct else none) for name, ct in SAMPLES for k in (0, 1)]


def position(index):
    return f"{'ABCDEFGH'[index // 12]}{index % 12 + 1}"


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def lightcycler(unused=0):
    """Standards have only their concentration to show for it, and later wells say "Repl. of"."""
    rows = [("True", f"KMV {amount:.0e}", ct, amount) for amount, ct in STANDARDS]
    rows += [
        ("True", "Repl. of " * (i % 2) + name, ct, 0) for i, (name, ct) in enumerate(wells(""))
    ]
    rows += [("False", "TK-77", 22.2, 0), ("True", "H2O", "", 0)]
    rows += [("True", f"Sample {len(rows) + 1 + n}", "", 0) for n in range(unused)]
    header = ["Include", "Color", "Pos", "Name", "Cp", "Concentration", "Standard", "Status"]
    body = [(on, 255, position(i), name, ct, "", n, "") for i, (on, name, ct, n) in enumerate(rows)]
    return "Experiment: run 4  Selected Filter: FAM (465-510)\n" + lines([header, *body], "\t")


def rotor_gene():
    """Tubes are numbered, an empty one has the type None, and a negative's Ct is blank."""
    rows = [("Curve", "Standard", ct, "", amount) for amount, ct in STANDARDS]
    rows += [(name, "Unknown", ct, "" if ct else "NEG (NTC)", "") for name, ct in wells("")]
    rows += [("Kit", "Positive Control", 25.5, "", ""), ("Water", "NTC", "", "NEG (NTC)", "")]
    rows += [("Tube", "None", "", "", "")] * 6
    header = ["No.", "Color", "Name", "Type", "Ct", "Ct Comment", "Given Conc (copies)", "Rep. Ct"]
    body = [(i + 1, 255, *row, row[2] if i % 2 else "") for i, row in enumerate(rows)]
    top = [["Excel Analysed Data Export"], ["File", "run4.rex"], ["Threshold", 0.05], []]
    return lines([*top, ["Quantitative analysis of Cycling A.Green (Page 1)"], [], header, *body])


def abi_7500():
    rows = [("", "KMV", "Standard", ct, amount) for amount, ct in STANDARDS]
    rows += [(name, "KMV", "Unknown", ct, "") for name, ct in wells("Undetermined")]
    rows += [("", "KMV", "NTC", "Undetermined", "")]
    header = ["Well", "Sample Name", "Detector", "Task", "Ct", "StdDev Ct", "Qty", "Filtered"]
    body = [(position(i), *row[:4], "", row[4], "") for i, row in enumerate(rows)]
    top = [["Document Name: run4"], ["Plate Type: Absolute Quantification"], [], ["SDS v1.4"], []]
    return lines([*top, header, *body])


def mic():
    """Only the sheet "Samples" says which wells are standards."""
    rows = [(f"TK-{n}", "Standard", ct, "") for n, (_, ct) in enumerate(STANDARDS)]
    rows += [(name, "Unknown", ct, "") for name, ct in wells("")]
    rows += [("TK-99", "Unknown", 12.1, "Excluded"), ("TK-98", "NTC", "", "")]
    sheets = {
        "General Information": [["Name", "run 4"], ["Operator", "lab"]],
        "Samples": [["Well", "Name", "Type"], *((i + 1, *row[:2]) for i, row in enumerate(rows))],
        "Analysis - Cycling KMV Result": [
            *(["Target", "KMV"], ["Threshold", 0.1], [], ["Results"]),
            ["Well", "Sample Name", "Cq", "Efficiency", "Result"],
            *((i + 1, name, ct, ct and 0.9, said) for i, (name, _, ct, said) in enumerate(rows)),
        ],
    }
    return "".join(
        f"Start Worksheet - {name}\n{lines(sheet)}End Worksheet - {name}\n\n"
        for name, sheet in sheets.items()
    )


@pytest.fixture
def counted(tmp_path):
    def count(content, **options):
        (tmp_path / "run").write_bytes(content if isinstance(content, bytes) else content.encode())
        row = pw.prevalence(tmp_path / "run", size=10, **options).summary.iloc[0]
        return row.pools, row.positive_pools

    return count


@pytest.mark.parametrize("export", [lightcycler, rotor_gene, abi_7500, mic])
def test_each_instrument(counted, export):
    assert counted(export()) == (12, 3)


def test_a_whole_plate_with_default_names(counted):
    with pytest.raises(pw.AmbiguousTable, match='66 wells.*\n  --exclude "Name=Sample \\*"'):
        counted(lightcycler(unused=66))
    assert counted(lightcycler(unused=66), exclude="Name=Sample *") == (12, 3)


@pytest.mark.parametrize("names", [("HSC", "nCoVPC"), ("K-", "K+"), ("EXB", "Twist")])
def test_controls_that_only_their_names_mark(counted, names):
    text = abi_7500() + lines(
        (f"H{n + 1}", name, "KMV", "Unknown", ["Undetermined", 26.4][n], "", "", "")
        for n, name in enumerate(names)
    )
    with pytest.raises(pw.AmbiguousTable) as refusal:
        counted(text)
    assert counted(text, **refusal.value.questions[0].choices[0].options) == (12, 3)
    assert counted(text, keep={"Sample Name": names}) == (14, 4)


def test_wells_that_all_have_one_name(counted):
    text = "Well,Sample,Target,Cq\n" + lines(
        (position(i), "Sample 1", "KMV", ct) for i, (_, ct) in enumerate(wells("Undetermined"))
    )
    with pytest.raises(pw.AmbiguousTable, match="24 wells.*\n  --pool Well "):
        counted(text)


def test_a_real_run_with_a_misspelt_control_has_no_positive(counted):
    content = public_data("krisp_hypercube_27_target_calls.csv").read_bytes()
    assert counted(content) == counted(content, where="Target=N gene") == (10, 0)


CFX = [["Well", "Fluor", "Content", "Sample", "Cq"]]
CFX += [[position(i), "FAM", "Unkn", name, ct] for i, (name, ct) in enumerate(SAMPLES)]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "csv"])
def test_a_broken_formula_is_no_negative(tmp_path, kind):
    rows, path = [*CFX, ["B1", "FAM", "Unkn", "TK-60", "#REF!"]], tmp_path / f"run.{kind}"
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif kind == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Run")
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                (sheet.row(r).set_cell_error if cell == "#REF!" else sheet.row(r).write)(c, cell)
        book.save(path)
    else:
        path.write_text(lines(rows).replace("None", ""))
    result = pw.prevalence(path, size=10)
    assert (result.summary.pools.item(), result.left_out) == (12, 1)
    assert "1 of 13 results are a spreadsheet's error values, such as #REF!" in result.finding


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


def test_packed_tables(counted, monkeypatch):
    text = abi_7500().encode()
    for packed in gzip.compress(text), lzma.compress(text), zipped(a_csv=text, readme_txt="Hello"):
        assert counted(packed) == (12, 3)
    monkeypatch.setattr("poolwise.tables.source.MAX_BYTES", 10**6)
    for bomb in gzip.compress(bytes(2 * 10**6)), zipped(a_csv=bytes(2 * 10**6)):
        with pytest.raises(pw.InputError, match="unpacked: larger than the limit of 1 MB"):
            counted(bomb)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n\xe2\xe3\0", "is a PDF document"),
        (b"\x89PNG\r\n\x1a\n\0\0", "is a picture"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF", "is a picture"),
        (gzip.compress(b"X\n\0\0\0\x03"), "is an R data file"),
        (gzip.compress(b"size,result\n" * 99)[:-12], "cut short"),
        (zipped(a_csv="x", b_csv="y"), "several files: a.csv, b.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_called_what_it_is(counted, content, message):
    with pytest.raises(pw.InputError, match=message):
        counted(content)
