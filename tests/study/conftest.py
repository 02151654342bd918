import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from mendgym.data import Slots, make_coupons, write_csv
from mendgym.study import run_study

QUICK = {
    "data": {"file": "coupons.csv", "time_per_day": 1500, "synthetic": True},
    "model": {"name": "hsmm", "states": 3, "cells": 20, "iterations": 3},
    "scenario": {"n_components": 2, "horizon": 14},
    "agent": {"steps": 224, "n_envs": 8, "width": 8, "memory_size": 4, "epochs": 1},
    "voi": {"plans": 0},
    "evaluation": {"episodes": 20, "baselines": ["grouping"], "effort": 0.01, "bound": False},
    "plan": {"slots": "slots.csv", "episodes": 0},
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


class Project:
    """A folder with a quick study and its tables."""

    def __init__(self, folder):
        self.folder, self.path, self.out = folder, folder / "study.toml", folder / "out"

    def start(self):
        self.table("coupons.csv", make_coupons(12, interval=1500))
        self.table("slots.csv", Slots(np.arange(0, 14, 2), 2))
        return self.write()

    def table(self, name, content):
        write_csv(self.folder / name, content.table())

    def write(self, **changes):
        """The quick study, with each section updated. None removes a key or a section."""
        lines = []
        for name, value in (QUICK | changes).items():
            if isinstance(value, dict):
                value = {k: v for k, v in (QUICK.get(name, {}) | value).items() if v is not None}
            if value is not None:
                lines.append(f"{name} = {toml(value)}\n")
        self.path.write_text("".join(lines))
        return self

    def run(self, **options):
        return run_study(self.path, self.out, **options)

    def contents(self, folder=""):
        found = (self.out / folder).rglob("*")
        return {p.relative_to(self.out / folder): p.read_bytes() for p in found if p.is_file()}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path).start()


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("study")).start()
    return SimpleNamespace(project=project, result=project.run())


@pytest.fixture
def finished(first_run, tmp_path):
    """A copy of a study that has been run, with its output."""
    return Project(shutil.copytree(first_run.project.folder, tmp_path / "copy"))
