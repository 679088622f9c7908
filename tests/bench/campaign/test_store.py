import math
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from kstage.bench.campaign.store import Failure, Record, Shares, Skipped, open_store
from kstage.instances import InputError

FOLDER, FILE = Path("out"), Path("out/store.sqlite")
VERSION_1 = Path(__file__).with_name("store-1.sql").read_text()


def make(script):
    FOLDER.mkdir()
    with closing(sqlite3.connect(FILE)) as connection:
        connection.executescript(script)


def test_a_store_of_version_1_is_read():
    make(VERSION_1)
    with open_store(FOLDER) as store:
        proof, cost = (store.get(key, math.inf).outcome for key in ("proof", "cost"))
        assert proof.optimum.proved
        assert (proof.optimum.objective, proof.optimum.plan.purchases[0]) == (13.4, (0, 1))
        assert (cost.measurement.mean, cost.guarantee.bound) == (pytest.approx(14.76990479), 6)
        assert store.get("yardsticks", 60).outcome.vss == 0.5
        assert store.get("shares", 0).outcome == Shares(3.25)
        assert store.get("skipped", 0).outcome == Skipped("it is for two stages")
        assert store.get("failure", 0) is None


@pytest.mark.parametrize(
    ("script", "damage", "message"),
    [
        (VERSION_1 + "PRAGMA user_version = 99;", bytes, "a newer kstage"),
        ("CREATE TABLE records (theirs);", bytes, "no kstage store"),
        (VERSION_1, lambda data: b"some notes" * 20, "no kstage store"),
        (VERSION_1, lambda data: data[:5000], "damaged"),
        (VERSION_1, lambda data: data[:4096] + b"\xff" * (len(data) - 4096), "damaged"),
    ],
    ids=["newer", "foreign", "text", "cut", "overwritten"],
)
def test_a_store_that_cannot_be_trusted_is_refused_and_untouched(script, damage, message):
    make(script)
    FILE.write_bytes(content := damage(FILE.read_bytes()))
    with pytest.raises(InputError, match=message), open_store(FOLDER):
        pass
    assert (FILE.read_bytes(), list(FOLDER.iterdir())) == (content, [FILE])


def test_a_record_serves_up_to_its_effort_and_yields_only_to_more():
    with open_store(FOLDER) as store:
        for effort, outcome in (5, Shares(1.0)), (10, Shares(2.0)), (-1, Failure("lost a race")):
            store.put("key", effort, Record(outcome, "here"), "'); DROP TABLE records; \ud800", "")
        assert (
            store.get("key", 10) == store.get("key", 1) == Record(Shares(2.0), "here", cached=True)
        )
        assert store.get("key", 11) is None


@pytest.mark.parametrize(
    ("pragma", "message"), [("max_page_count = 3", "disk is full"), ("query_only = 1", "read-only")]
)
def test_a_write_that_fails_says_why_and_loses_nothing(pragma, message):
    make(VERSION_1)
    with pytest.raises(InputError, match=message), open_store(FOLDER) as store:
        store._connection.execute(f"PRAGMA {pragma}")
        store.put("shares", math.inf, Record(Skipped("x" * 100_000), "here"), "", "")
    with open_store(FOLDER) as store:
        assert store.get("shares", 0).outcome == Shares(3.25)
