"""What a calendar program shows after it has imported one file after another."""

import datetime
import hashlib
import shutil

import icalendar
import pytest

from mendgym.report.calendars import Event, write_calendar

TODAY = datetime.date(2028, 2, 27)
ASSETS = ["Kiln", "Crusher", "Belt"]


class Program:
    """Keeps one copy of each UID, by the rule of RFC 5546 §2.1.5."""

    def __init__(self):
        self.events = {}

    def plan(self, path, titles, assets=ASSETS, today=TODAY, name=None):
        events = [
            Event(f"work-{day}", TODAY + datetime.timedelta(day), title)
            for day, title in titles.items()
        ]
        if write_calendar(path, events, today, assets, name):
            self.take(path)

    def take(self, path):
        for event in icalendar.Calendar.from_ical(path.read_bytes()).walk("VEVENT"):
            known = self.events.get(event["uid"])
            assert 0 <= event["sequence"] < 2**31
            if known is None or event["sequence"] > known["sequence"]:
                self.events[event["uid"]] = event

    @property
    def shown(self):
        return sorted(e["summary"] for e in self.events.values() if e.get("status") != "CANCELLED")


@pytest.fixture
def program():
    return Program()


@pytest.mark.parametrize(
    "assets", [ASSETS, ASSETS[:1], [*ASSETS[1:], "Mill"], [*ASSETS, *map(str, range(500))]], ids=len
)
def test_a_newer_plan_updates_and_cancels_at_once(program, tmp_path, assets):
    program.plan(tmp_path / "a.ics", {1: "old 1", 4: "old 4", 9: "old 9"})
    program.plan(tmp_path / "a.ics", {4: "new 4", 5: "new 5"}, assets)
    assert program.shown == ["new 4", "new 5"]
    program.plan(tmp_path / "a.ics", {9: "back"}, assets)
    assert program.shown == ["back"]


def test_a_skipped_import_still_cancels_and_the_past_stays(program, tmp_path):
    path, later = tmp_path / "a.ics", TODAY + datetime.timedelta(3)
    program.plan(path, {1: "done", 8: "dropped"})
    Program().plan(path, {5: "never imported"}, today=later)
    program.plan(path, {}, today=later)
    assert program.shown == ["done"]
    program.plan(path, {}, today=later + datetime.timedelta(30))
    assert not path.exists()


def test_two_plants_do_not_collide(program, tmp_path):
    program.plan(tmp_path / "north/a.ics", {2: "north"})
    program.plan(tmp_path / "south/a.ics", {2: "south, with the same assets"})
    program.plan(tmp_path / "south/a.ics", {2: "west, in the same folder"}, ["Kiln", "Fan", "Mill"])
    assert len(program.shown) == 3


def test_a_plant_is_followed_by_its_name_or_with_its_folder(program, tmp_path):
    program.plan(tmp_path / "week 1/a.ics", {2: "first"}, name="North")
    program.plan(tmp_path / "week 2/a.ics", {2: "second"}, ["Mill"], name="North")
    assert len(program.events) == 1
    shutil.move(tmp_path / "week 2", tmp_path / "moved")
    program.plan(tmp_path / "moved/a.ics", {2: "third"}, ["Mill"])
    program.plan(tmp_path / "moved/a.ics", {2: "other"}, ["Mill"], name="South")
    assert program.shown == ["other", "third"]


def test_a_file_of_the_first_release_is_superseded(program, tmp_path):
    fleet = hashlib.sha256(b'["Belt", "Crusher", "Kiln"]').hexdigest()[:16]
    lines = ["BEGIN:VCALENDAR", "BEGIN:VEVENT", f"UID:mendgym-{fleet}-work-2", "SUMMARY:old"]
    lines += ["SEQUENCE:740404", "DTSTART;VALUE=DATE:20280229", "END:VEVENT", "END:VCALENDAR"]
    (path := tmp_path / "a.ics").write_text("\r\n".join(lines))
    program.take(path)
    program.plan(path, {2: "new"})
    assert program.shown == ["new"]


@pytest.mark.parametrize("damage", [b"", b"\xff\0", b"BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\nUID:x"])
def test_a_damaged_file_is_replaced(program, tmp_path, damage):
    (tmp_path / "a.ics").write_bytes(damage)
    program.plan(tmp_path / "a.ics", {2: "new"})
    assert program.shown == ["new"]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        (r"C:\New\north", r"C:\\New\\north"),
        ("a;b,c\\", r"a\;b\,c\\"),
        ("x\r\nSTATUS:CANCELLED", "x  STATUS:CANCELLED"),
        ("Łożysko 泵 " * 20, "Łożysko 泵 " * 20),
    ],
    ids=range(4),
)
def test_names_stay_text(tmp_path, name, written):
    write_calendar(tmp_path / "a.ics", [Event("k", TODAY, name, [name, name])], TODAY, [name])
    content = (tmp_path / "a.ics").read_bytes()
    assert max(map(len, content.split(b"\r\n"))) <= 75
    lines = content.replace(b"\r\n ", b"").decode().split("\r\n")
    assert {f"SUMMARY:{written}", rf"DESCRIPTION:{written}\n{written}"} <= set(lines)
