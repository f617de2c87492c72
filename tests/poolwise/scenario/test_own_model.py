"""Stages, groups and rounds as input."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands import cautions
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.variable_keys import continuous_keys
from tests.support import town

TOWN = town()
STAGE = "disease.stages."
MATRIX = ((8.0, 2.5), (3.75, 5.0))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({STAGE + "A.next": "Tale"}, r"stages.A.next: no stage is named 'Tale'.*'Tail'"),
        ({STAGE + "X": {}}, "stages.X is unreachable"),
        ({STAGE + "E.next.A": 0.5}, "stages.E.next: the shares add up to 1.1"),
        ({STAGE + "I.next.Tail": 0.98}, "stages.I.next: the shares add up to 1.28 for old"),
        ({STAGE + "I.next.Dead": "rest"}, "stages.I.next: only one"),
        ({STAGE + "I.next.Dead.old": 30}, "stages.I.next.Dead.old = 30.*write 0.3"),
        ({STAGE + f"{name}.infectiousness": 0 for name in "API"}, "no stage is infectious"),
        ({STAGE + "A.days": {"young": 5}}, "stages.A.days leaves out old"),
        ({STAGE + "A.days": {"young": 5, "olds": 6}}, "stages.A.days.olds.*'old'"),
        ({STAGE + "A.days": None}, "stages.A.days is missing"),
        ({STAGE + "A.next": None}, "stages.A.next is missing"),
        ({STAGE + "A.day": 3}, "stages.A.day: unknown key.*'days'"),
        ({STAGE + "A.next": "A"}, "stages.A.next: people would circle"),
        ({STAGE + "Dead": {"infectiousness": 1}}, "stages.Dead is infectious for good"),
        ({STAGE + "Dead.infectiousness": 1}, "stages.Dead.infectiousness does nothing"),
        ({STAGE + "S": {}}, "stages.S.*always there"),
        ({STAGE + "E.substages": 35}, "41 substages in all.*limit of 40"),
        ({STAGE + "I.symptomatic": False}, "symptomatic_isolation needs a stage"),
        ({"disease.latent_days": 2}, "disease.latent_days: only for the default"),
        (
            {"disease.isolation_ends_infection": True},
            "Dead is no stage for the recovered. List R last",
        ),
        ({"population.initial_infectious": 5}, "initial_infectious fits none.*initial_by_stage"),
        ({"population.initial_by_stage.E": [1, 2]}, "initial_by_stage.E lists 2 counts for 3"),
        (
            {"population.initial_by_stage.R": {"young": 0, "old": 39_500}},
            "more than groups.old.size",
        ),
        ({"population.contacts": [[1, 2, 3], [4, 5, 6]]}, "contacts has 2 rows of 3 numbers"),
        ({"population.contacts": [[0, 1], [0, 0]]}, "contacts.*no lasting chain"),
        ({"population.contacts.0.1": -1}, "population.contacts"),
        ({"population.contacts.2.0": 1}, "no such entry"),
        ({"population.contacts": "missing.csv"}, "population.contacts: missing.csv"),
        ({"population.size": 5000}, "size = 5,000, but the groups add up to 100,000"),
        ({"population.groups.old.size": None}, "groups.old.size: this key is required"),
        (
            {"population.groups": {f"g{i}": {"size": 99} for i in range(31)}},
            "groups: 31.*limit of 30",
        ),
        ({"shares.old": 0.6}, "strategies.s.shares: the shares add up to 0.9"),
        ({"shares": {"yung": 1}}, "strategies.s.shares.yung.*'young'"),
        ({"rounds.days": [0]}, "either every_days or days"),
        ({"rounds": {"days": [0, 7]}}, "people_per_day cannot limit rounds"),
        ({"rounds": {"days": [7, 0]}, "people_per_day": None}, "rounds.days has 0 after 7"),
        ({"rounds.coverage": 85}, "rounds.coverage = 85.*write 0.85"),
        ({"optimize.objective": "stages.Ded.entries"}, "'stages.Dead.entries'"),
    ],
)
def test_bad_input_names_the_key(changes, words):
    with pytest.raises(pw.InputError, match=words):
        TOWN.replace(changes)


def test_every_number_is_a_parameter_that_the_model_has():
    keys = continuous_keys(TOWN, "s")
    model = experiment_of(TOWN, "s").open_to(dict.fromkeys(keys)).parameters()
    assert {key: float(model[key]) for key in keys} == {**keys, "end_day": 1e7}
    assert {STAGE + "E.infectiousness", STAGE + "R.detectability", "shares.old"} <= keys.keys()
    for idle in ("disease.latent_days", "population.size", STAGE + "R.infectiousness"):
        with pytest.raises(pw.InputError, match=f"{idle} is not a continuous key"):
            pw.simulate(TOWN, None, {idle: 1.0})


def test_the_other_shares_make_room_for_one():
    changed = (
        experiment_of(TOWN, "s").replace({"shares.old": 0.1, STAGE + "E.next.P": 0.75}).parameters()
    )
    assert (changed["shares.young"], changed[STAGE + "E.next.A"]) == pytest.approx((0.9, 0.25))
    alone = experiment_of(TOWN.replace({"shares": {"old": 1}}), "s").replace({"shares.old": 0.6})
    assert alone.strategy.shares["young"] == pytest.approx(0.4)
    with pytest.raises(pw.InputError, match="add up to 0.6"):
        pw.simulate(TOWN, None, {"shares.old": 0.3, "shares.young": 0.3})


def read(tmp_path, content):
    (tmp_path / "c.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return TOWN.replace({"population.contacts": tmp_path / "c.csv"}).population.contacts


@pytest.mark.parametrize(
    "content",
    [
        "8,2.5\n3.75,5",
        "\ufeff8;2,5;\r\n3,75;5;\r\n;;\r\n",
        "8\t2.5\n3.75\t5\n".encode("utf-16"),
        "8.0e+00   2.5\n3.75   5\n",
        "# contacts a day\n,young,old\nyoung,8,2.5\nold,3.75,5\n",
        "Contacts\ngroup,Old,Young\nYoung,2.5,8\nOld,5,3.75\nSource: a survey\n",
        "old,young\n5,3.75\n2.5,8\n",
        '"V1","V2"\n"1",8,2.5\n"2",3.75,5\n',
        ",0,1\n0,8,2.5\n1,3.75,5\n",
        "age,0,65\n0,8,2.5\n65,3.75,5\n",
    ],
)
def test_contacts_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == MATRIX


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("8,2,1\n3,5,1\n1,1,1\n", "3 rows of up to 3 cells"),
        ("8,2\n3,5\n11,7\n", "3 rows"),
        (",young,old\nyoung,8,2\nold,3,5\nTotal,11,7\n", "no totals"),
        ("8,2\n3,NA\n", "'NA'"),
        ("old,kids\n8,2\n3,5\n", "put old in another place"),
        ("8,000;2,500\n3,750;5,000\n", "decimal or a thousands mark"),
        ("", "0 rows"),
    ],
)
def test_contacts_that_could_be_misread(tmp_path, content, words):
    with pytest.raises(pw.InputError, match=f"population.contacts: .*c.csv: .*{words}"):
        read(tmp_path, content)


def test_contacts_as_a_labelled_frame():
    frame = pd.DataFrame(MATRIX, ["young", "old"], ["young", "old"]).iloc[::-1, ::-1]
    assert TOWN.replace({"population.contacts": frame}).population.contacts == MATRIX


def test_a_saved_scenario_holds_its_contacts_and_the_order_of_its_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in (["", "young", "old"], ["young", *MATRIX[0]], ["old", *MATRIX[1]]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    town(**{"population.contacts": None}).save(file := tmp_path / "s.toml")
    file.write_text(file.read_text().replace("[population]", '[population]\ncontacts = "c.xlsx"'))
    pw.load_scenario(file).save(file)
    (tmp_path / "c.xlsx").unlink()
    loaded = pw.load_scenario(file)
    assert loaded == town(**{"population.contacts": MATRIX})
    assert (list(loaded.population.groups), list(loaded.disease.stages)) == (
        ["young", "old"],
        list(TOWN.disease.stages),
    )


def test_transposed_contacts_get_a_note():
    assert not list(cautions.about_contacts(TOWN))
    (note,) = cautions.about_contacts(
        town(**{"population.contacts": np.transpose(TOWN.population.contacts)})
    )
    assert (
        "young has 180,000 contacts with old, which has 80,000" in note
        and "looks transposed" in note
    )
