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


def dressed(seed, folder):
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
    pools = _pools(rng, sizes)
    titles, rows, flags = layout(rng, name, pools)
    top = [[f"* Setting {i}", "on"] for i in range(rng.choice([0, 0, 1, 45]))]
    top += [[]] * bool(top) + [[t.replace(" ", "\n") if rng.random() < 0.2 else t for t in titles]]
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
    return Dressed(path, ["--by", name["site"], *flags], truth)
