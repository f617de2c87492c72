"""One true table of pools, written with the habits of real labs."""

import csv
import random
from typing import NamedTuple

import openpyxl

SITES = ["North Marsh", "Old Mill", "Quay 7"]
NAMES = {
    "site": ["site", "Location", "Trap site", "Farm"],
    "id": ["pool_id", "Pool No", "Tube", "Lab ref"],
    "size": ["pool_size", "Size", "NumMosquitos", "No. of ticks", "Females tested", "Anzahl"],
    "result": ["result", "WNV", "PCR outcome", "Interpretation", "Befund"],
    "ct": ["ct", "Cq", "N1", "WNV Ct", "Ct value", "E gene"],
    "control": ["RNaseP Ct", "IC Ct", "MS2", "Internal control (Cq)"],
    "count": ["pools", "tested", "No. examined", "Pools run", "Total", "geprüft"],
    "tally": ["positive", "No. positive", "Positive pools", "npos"],
}
WORDS = [
    *[("Positive", "Negative"), ("1", "0"), ("DETECTED", "Not Detected"), ("POS", "NEG")],
    *[("Confirmed", "Negative"), ("pozitív", "negatív"), ("Positive", ""), ("Reactive", "ND")],
]
SILENCE = ["Undetermined", "55.55", "45", "40.01", "40", "0", "NaN", "", "99", "-1", "50.0", "N/A"]


class Dressed(NamedTuple):
    path: object
    flags: list
    truth: dict
    """Pools, positive pools and samples, by site in lower case."""


def _pools(rng, sizes):
    pools = [(site, rng.choice(sizes)) for site in SITES for _ in range(rng.randint(7, 14))]
    positive = rng.sample(range(len(pools)), rng.randint(3, 7))
    return [(site, size, index in positive) for index, (site, size) in enumerate(pools)]


def _results(rng, name, in_cycles):
    """The titles of the columns that give a result, and a function for their cells."""
    yes, no = rng.choice(WORDS)
    if not in_cycles:
        return [name["result"]], lambda positive: [yes if positive else no]
    none, beside = rng.choice(SILENCE), rng.choice([None, None, "control", "result"])

    def cells(positive):
        ct = f"{rng.uniform(18, 34):.2f}" if positive else none
        second = f"{rng.uniform(22, 30):.2f}"
        second = ("Positive" if positive else "Negative") if beside == "result" else second
        return [ct, second] if beside else [ct]

    return [name["ct"], *([name[beside]] if beside else [])], cells


def _by_pool(rng, name, pools):
    titles, cells = _results(rng, name, rng.random() < 0.5)
    rows = [[site, f"P{i}", size, *cells(yes)] for i, (site, size, yes) in enumerate(pools)]
    flags = []
    if rng.random() < 0.3:
        rows[3][1] = rows[4][1]
    elif rng.random() < 0.3:
        flags = ["--pool", name["id"]]
    for _ in range(rng.choice([0, 0, 2])):
        place = rng.randrange(1, len(rows))
        rows.insert(place, [rows[place][0], f"E{len(rows)}", 0, *[""] * len(titles)])
    if rng.random() < 0.2:
        sums = sum(size for _, size, _ in pools), sum(yes for *_, yes in pools)
        rows.insert(rng.choice([0, 9, len(rows)]), ["Total", "", *sums, *[""] * len(titles[1:])])
    return [name["site"], name["id"], name["size"], *titles], rows, flags


def _by_specimen(rng, name, pools):
    titles, cells = _results(rng, name, rng.random() < 0.5)
    results = [cells(yes) for *_, yes in pools]
    stated = rng.random() < 0.3
    rows = [
        [site, f"P{i}", f"S{i}.{k}", *[size] * stated, *results[i]]
        for i, (site, size, _) in enumerate(pools)
        for k in range(size)
    ]
    title = rng.choice(["pool_id", "Pool", "Pool number"])
    return [name["site"], title, "Specimen", *["pool size"] * stated, *titles], rows, []


def _summed(rng, name, pools):
    rows, label = [], rng.choice([None, "All sites", "TOTAL", "Whole county", "", "{} subtotal"])
    for site in SITES:
        at_site = [pool for pool in pools if pool[0] == site]
        sizes = sorted({size for _, size, _ in at_site})
        rows += [
            [site, m, sum(p[1] == m for p in at_site), sum(p[2] for p in at_site if p[1] == m)]
            for m in sizes
        ]
        if label and "{" in label and len(sizes) > 1:
            rows.append([label.format(site), "", len(at_site), sum(yes for *_, yes in at_site)])
    if label is not None and "{" not in label:
        total = [label, rows[0][1], len(pools), sum(yes for *_, yes in pools)]
        rows.insert(rng.choice([0, 2, len(rows)]), total)
    return [name["site"], "pool_size", name["count"], name["tally"]], rows, []


def _exported(rng, name, pools):
    cfx, targets = rng.random() < 0.5, ["WNV", *rng.choice([[], ["SLEV"], ["RNase P"]])]
    none, tasks = (
        ("NaN", ["Unkn", "NTC", "Std"]) if cfx else ("Undetermined", ["UNKNOWN", "NTC", "STANDARD"])
    )
    wells = [
        [
            site,
            f"Pool {i}",
            target,
            tasks[0],
            (yes, False, True)[["WNV", "SLEV", "RNase P"].index(target)],
        ]
        for i, (site, _, yes) in enumerate(pools)
        for target in targets
        for _ in range(2)
    ]
    wells += [[SITES[-1], "", "WNV", task, task != "NTC"] for task in (*tasks[1:], tasks[2])]
    rows = [
        [
            *cells,
            f"{'ABCDEFGH'[i // 24]}{i % 24 + 1}",
            f"{rng.uniform(18, 34):.3f}" if lit else none,
        ]
        for i, (*cells, lit) in enumerate(wells)
    ]
    titles = (
        ["Sample", "Fluor", "Content", "Well", "Cq"]
        if cfx
        else ["Sample Name", "Target Name", "Task", "Well", "CT"]
    )
    return [name["site"], *titles], rows, ["--size", str(pools[0][1])]


PATHOGENS = [
    ["Kelmo", "Dravi", "Ostra"],
    ["Borrelia", "Babesia"],
    [f"Panel {c}" for c in "QRSTUVW"],
]
HARMLESS = {
    "Collector": lambda rng: rng.choice(["Ada", "Bo", "Cy", "Dee"]),
    "Habitat": lambda rng: rng.choice(["reeds"] * 4 + ["wood"]),
    "Remarks": lambda rng: rng.choice([""] * 8 + ["wet", "label torn", "late"]),
    "Year": lambda rng: rng.choice([2022, 2023]),
    "Collected": lambda rng: f"2023-07-{rng.randint(10, 28)}",
    "Latitude": lambda rng: f"{rng.uniform(61, 62):.4f}",
    "Frozen": lambda rng: rng.choice(["yes", "no"]),
}


def _with_harmless_columns(rng, titles, rows, layout):
    """Each has the same value in all the rows of one pool."""
    for title in rng.sample(list(HARMLESS), 3):
        values = {}
        for index, row in enumerate(rows):
            pool = index if layout is _summed else row[1]
            is_total = (layout is _summed and row[0] not in SITES) or row[0] == "Total"
            row.append("" if is_total else values.setdefault(pool, HARMLESS[title](rng)))
        titles.append(title)


def _plain_rows(rng, name, pools, in_cycles):
    titles, cells = _results(rng, name, in_cycles)
    rows = [[site, f"P{i}", size, *cells(yes)] for i, (site, size, yes) in enumerate(pools)]
    return [name["site"], name["id"], name["size"], *titles], rows, cells


def _by_pathogen(rng, name, pools):
    """The truth is that of the first pathogen."""
    titles, rows, cells = _plain_rows(rng, name, pools, rng.random() < 0.5)
    first, *others = rng.choice(PATHOGENS)
    blocks = [[[*row, first] for row in rows]]
    blocks += [[[*row[:3], *cells(rng.random() < 0.1), other] for row in rows] for other in others]
    if rng.random() < 0.5:
        blocks = zip(*blocks, strict=True)
    return [*titles, "Tested for"], [row for block in blocks for row in block], []


def _overruled(rng, name, pools):
    """The lab's call sets aside some late Ct values."""
    negatives = [index for index, (*_, yes) in enumerate(pools) if not yes]
    late = rng.sample(negatives, 2)
    yes_word, no_word = rng.choice([("1", "0"), ("yes", "no"), ("igen", "nem")])

    def ct(index, yes):
        low, high = (18, 33) if yes else (37, 39.5)
        return f"{rng.uniform(low, high):.2f}" if yes or index in late else "Undetermined"

    rows = [
        [site, f"P{i}", size, ct(i, yes), yes_word if yes else no_word]
        for i, (site, size, yes) in enumerate(pools)
    ]
    return [name["site"], name["id"], name["size"], name["ct"], "KMV"], rows, []


def _with_standards(rng, name, pools):
    by_amount = rng.random() < 0.5
    usual = 0 if by_amount else "Feld"
    rows = [
        [site, f"P{i}", size, f"{rng.uniform(18, 34):.2f}" if yes else "Undetermined", usual]
        for i, (site, size, yes) in enumerate(pools)
    ]
    for step in range(6):
        mark = 10 ** (6 - step) if by_amount else "Eichung"
        rows.append([SITES[0], f"P{90 + step}", pools[0][1], f"{17 + 3.3 * step:.2f}", mark])
    return [name["site"], name["id"], name["size"], name["ct"], "Kind"], rows, []


def _in_duplicate(rng, name, pools):
    titles, rows, _ = _plain_rows(rng, name, pools, in_cycles=False)
    return titles, [list(row) for row in rows for _ in range(2)], []


def _runs(rows):
    """The first and last row of each run of one site."""
    starts = [i for i, row in enumerate(rows) if not i or row[0] != rows[i - 1][0]]
    return zip(starts, [*(start - 1 for start in starts[1:]), len(rows) - 1], strict=True)


def _save_workbook(rng, path, top, rows, merge):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for the weekly report"])
    sheet = book.create_sheet("Data") if rng.random() < 0.5 else book.active
    for row in top:
        sheet.append(row)
    above = sheet.max_row
    for row in rows:
        sheet.append(row)
    for first, last in _runs(rows) if merge else ():
        sheet.merge_cells(f"A{above + first + 1}:A{above + last + 1}")
    book.save(path)


def dressed(seed, folder, decisive=False, harmless=False, nonsense=False):
    """With a column that is `decisive`, some that are `harmless`, or `nonsense` for every title."""
    rng = random.Random(seed)
    name = {role: rng.choice(names) for role, names in NAMES.items()}
    layout, sizes = rng.choice(
        [
            *[(_by_pool, range(20, 51))] * 3,
            (_by_specimen, [4, 5, 6]),
            (_summed, [10, 25]),
            (_summed, [25]),
            (_exported, [10]),
        ]
    )
    if decisive:
        layout = rng.choice([_by_pathogen, _overruled, _with_standards, _in_duplicate])
        sizes = range(20, 51)
    pools = _pools(rng, sizes)
    titles, rows, flags = layout(rng, name, pools)
    flags = ["--by", name["site"], *flags]
    if harmless:
        _with_harmless_columns(random.Random(seed), titles, rows, layout)
    if nonsense:
        renamed = {
            title: f"{'zyx'[i % 3]}{'ouia'[i % 4]}rb{'lfgh'[i // 4]}"
            for i, title in enumerate(titles)
        }
        titles, flags = list(renamed.values()), [renamed.get(word, word) for word in flags]
    top = [[f"* Setting {i}", "on"] for i in range(rng.choice([0, 0, 1, 45]))]
    wrapped = rng.sample(range(10), 2)
    top += [[]] * bool(top)
    top.append([t.replace(" ", "\n") if i in wrapped else t for i, t in enumerate(titles)])
    habit = rng.choice([None, None, "merged", "case", "quote"])
    if habit == "case":
        rows = [[rng.choice([str.upper, str.lower, "{} ".format])(a), *rest] for a, *rest in rows]
    if rng.random() < 0.3:
        _save_workbook(rng, path := folder / "pools.xlsx", top, rows, habit == "merged")
    else:
        for first, last in list(_runs(rows)) if habit == "merged" and layout is not _summed else ():
            for row in rows[first + 1 : last + 1]:
                row[0] = ""
        if habit == "quote":
            top[-1].append("remark")
            rows = [
                [*row, {1: "QUOTEbig one", 3: rng.choice(["", "12QUOTE"])}.get(i, "")]
                for i, row in enumerate(rows)
            ]
        with open(path := folder / "pools.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=rng.choice(",,;\t")).writerows([*top, *rows])
        path.write_bytes(path.read_bytes().replace(b"QUOTE", b'"'))
    truth = {}
    for site, size, yes in pools:
        count, positive, samples = truth.get(site.lower(), (0, 0, 0))
        truth[site.lower()] = count + 1, positive + yes, samples + size
    return Dressed(path, flags, truth)
