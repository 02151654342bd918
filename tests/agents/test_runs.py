"""A training run on disk is never lost, and never overwritten by accident."""

import errno
import itertools
import json
import os
import shutil
import signal
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mendgym import InputError, storage
from mendgym.agents import load_agent, train
from mendgym.agents.training import run
from mendgym.agents.training.trainer import Trainer
from mendgym.cli import main
from mendgym.envs import make_scenario

FLEET = {"n_components": 2, "horizon": 6, "life": [3, 6]}
TINY = {"n_envs": 4, "batch_size": 24, "epochs": 1, "width": 4, "memory_size": 2}
ROUND = 24  # steps: 4 environments for 6 days

forks = pytest.mark.skipif(
    not hasattr(os, "fork") or torch.cuda.is_available(),
    reason="needs fork, which torch does not survive once it has a GPU",
)


def train_tiny(folder, rounds=4, **options):
    options = TINY | {"checkpoint_seconds": 0} | options
    return train(None, make_scenario(**FLEET), out=folder, steps=rounds * ROUND, **options)


def stop_after(rounds):
    def stop(agent, share_done):
        if agent.steps >= rounds * ROUND:
            raise SystemExit

    return stop


def train_part(folder, rounds, **options):
    with pytest.raises(SystemExit):
        train_tiny(folder, on_round=stop_after(rounds), **options)


def checkpoint(folder):
    """Everything that a run goes on from: weights, optimiser and counters."""
    saved = storage.load(folder, "agent", 1)
    counters = saved.settings["steps"], saved.settings["progress"], saved.settings["trained_range"]
    return counters, {name: array.tobytes() for name, array in saved.arrays.items()}


def curves(folder):
    """What TensorBoard shows, but for the speed."""
    # It reads files in the order of their names, which cannot order starts within one second.
    with tempfile.TemporaryDirectory() as ordered:
        for number, path in enumerate(sorted(folder.glob("tensorboard/ev*"), key=os.path.getmtime)):
            shutil.copy(path, Path(ordered, f"events.out.tfevents.{number:03}"))
        events = EventAccumulator(ordered).Reload()
    names = set(events.Tags()["scalars"]) - {"time/fps"}
    return {name: [(e.step, repr(e.value)) for e in events.Scalars(name)] for name in names}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    train_tiny(folder)
    return folder


@pytest.fixture
def copied(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run")


@pytest.fixture
def command(tmp_path):
    scenario = tmp_path / "fleet.toml"
    scenario.write_text("\n".join(f"{name} = {value}" for name, value in FLEET.items()))
    settings = [f"--set={name}={value}" for name, value in TINY.items()]
    return ["train", f"--scenario={scenario}", f"--steps={4 * ROUND}", *settings]


@contextmanager
def rounds_ending_with(action):
    """Call `action(rounds done)` when a round is trained, before anything of it is saved."""
    train_a_round = Trainer.train_a_round

    def watched(trainer):
        figures = train_a_round(trainer)
        action(trainer.rounds)
        return figures

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "train_a_round", watched)
        yield


def in_child(work):
    """Fork, so that a child costs no imports. Returns its process id."""
    if child := os.fork():
        return child
    try:
        work()
    except BaseException:
        os._exit(1)
    os._exit(0)


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.mark.parametrize("algo", ["fleet", "lstm", "paper", "maskable-ppo"])
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, algo):
    options = {"algo": algo, "n_steps": 6} | ({"sizes": (2, 3)} if algo == "fleet" else {})
    train_tiny(tmp_path / "whole", **options)
    train_part(tmp_path / "parts", 2, **options)
    assert load_agent(tmp_path / "parts").steps == 2 * ROUND
    train(out=tmp_path / "parts", resume=True)

    assert checkpoint(tmp_path / "parts") == checkpoint(tmp_path / "whole")
    assert any(name.startswith("optimizer.") for name in checkpoint(tmp_path / "parts")[1])
    assert curves(tmp_path / "parts") == curves(tmp_path / "whole") != {}


def test_logs_after_the_last_checkpoint_are_not_shown_twice(tmp_path, whole):
    train_part(tmp_path, 3, checkpoint_seconds=3600)
    assert load_agent(tmp_path).steps == 0
    assert len(curves(tmp_path)["rollout/ep_cost_mean"]) == 3
    train(out=tmp_path, resume=True)
    assert curves(tmp_path) == curves(whole)


def test_checkpoints_come_at_their_interval(tmp_path, monkeypatch):
    clock, saved = SimpleNamespace(now=0), []
    monkeypatch.setattr(run, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with rounds_ending_with(lambda rounds: setattr(clock, "now", 10 * rounds)):
        train_tiny(
            tmp_path,
            rounds=7,
            checkpoint_seconds=25,
            on_round=lambda *_: saved.append(load_agent(tmp_path).steps // ROUND),
        )
    assert saved == [0, 0, 3, 3, 3, 6, 7]


def test_ctrl_c_saves_and_exits(tmp_path, command, whole, capsys):
    folder, handler = tmp_path / "run", signal.getsignal(signal.SIGINT)
    with rounds_ending_with(lambda rounds: rounds == 2 and signal.raise_signal(signal.SIGINT)):
        assert main([*command, f"--out={folder}"]) == 130
    assert f"Saved at step {2 * ROUND}. Go on with --resume." in capsys.readouterr().err
    assert load_agent(folder).steps == 2 * ROUND
    assert signal.getsignal(signal.SIGINT) is handler

    assert main(["train", "--resume", f"--out={folder}"]) == 0
    assert checkpoint(folder) == checkpoint(whole)


def test_a_second_ctrl_c_stops_at_once_and_keeps_the_checkpoint(tmp_path):
    def twice(rounds):
        for _ in range(2 * (rounds == 3)):
            signal.raise_signal(signal.SIGINT)

    with rounds_ending_with(twice), pytest.raises(KeyboardInterrupt):
        train_tiny(tmp_path)
    assert load_agent(tmp_path).steps == 2 * ROUND


def test_a_finished_run_is_left_as_it_is_or_given_more_steps(copied, whole):
    assert main(["train", "--resume", f"--out={copied}"]) == 0
    assert checkpoint(copied) == checkpoint(whole)
    assert main(["train", "--resume", f"--steps={6 * ROUND}", f"--out={copied}"]) == 0
    logged = [step for step, _ in curves(copied)["rollout/ep_cost_mean"]]
    assert logged == [ROUND * n for n in range(1, 7)]


def test_a_run_is_overwritten_only_with_force(copied, command, capsys):
    before, again = contents(copied), [*command, "--seed=1", f"--out={copied}"]
    assert main(again) == 2
    assert "--force" in capsys.readouterr().err
    assert main([*again, "--force", "--set=gamma=2"]) == 2
    assert contents(copied) == before

    assert main([*again, "--force"]) == 0
    assert load_agent(copied).training["seed"] == 1
    assert set(before) & set(contents(copied)) == {copied / "agent.json"}


@pytest.mark.parametrize(
    ("flag", "named"),
    [
        ("--seed=1", "seed"),
        ("--set=learning_rate=0.1", "learning_rate"),
        ("--algo=lstm", "algo"),
        ("--env=PPDM-v0", "environment"),
        ("--components=3", "scenario"),
    ],
)
def test_resuming_with_a_change_is_refused_by_name(copied, flag, named, capsys):
    before = contents(copied)
    assert main(["train", "--resume", flag, f"--out={copied}"]) == 2
    assert f"started with another {named}" in capsys.readouterr().err
    assert contents(copied) == before


def halve(pattern):
    def damage(folder):
        path = next(folder.glob(pattern))
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    return damage


def edit(change):
    def damage(folder):
        header = json.loads((folder / "agent.json").read_text())
        change(header)
        (folder / "agent.json").write_text(json.dumps(header))

    return damage


DAMAGE = {
    "cut settings": (halve("agent.json"), "truncated or damaged"),
    "cut weights": (halve("*.safetensors"), "truncated or damaged"),
    "no weights": (lambda folder: next(folder.glob("*.safetensors")).unlink(), "is missing"),
    "no settings": (lambda folder: (folder / "agent.json").unlink(), "already exists"),
    "foreign": (edit(lambda h: h.update(format="other")), "not a saved mendgym agent"),
    "newer": (edit(lambda h: h.update(version=99)), "Upgrade mendgym"),
    "no network": (edit(lambda h: h["settings"].update(network="os.system")), "damaged"),
    "no counter": (edit(lambda h: h["settings"].update(progress={"x": 1})), "damaged"),
    "bad counter": (edit(lambda h: h["settings"].update(progress={"rounds": "x"})), "damaged"),
    "bad steps": (edit(lambda h: h["settings"].update(steps=None)), "damaged"),
    "bad training": (edit(lambda h: h["settings"].update(training=[1])), "damaged"),
    "bad setting": (edit(lambda h: h["settings"]["training"].update(gamma=7)), "damaged"),
    "no optimiser": (lambda folder: load_agent(folder).save(folder), "--init"),
}


@pytest.mark.parametrize(("damage", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_a_folder_that_cannot_be_resumed_gets_one_clear_line(copied, damage, cause, capsys):
    damage(copied)
    before = contents(copied)
    assert main(["train", "--resume", f"--steps={5 * ROUND}", f"--out={copied}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {copied}") and cause in line
    assert contents(copied) == before


def test_resume_does_not_take_over_someone_elses_files(tmp_path):
    (tmp_path / "agent notes.txt").write_text("mine")
    for taken in (tmp_path, tmp_path / "agent notes.txt"):
        with pytest.raises(InputError, match="already exists"):
            train_tiny(taken, resume=True)


@pytest.mark.parametrize("good_writes", [0, 1], ids=["weights", "settings"])
def test_a_failed_write_leaves_the_last_checkpoint_whole(
    tmp_path, whole, monkeypatch, capsys, good_writes
):
    train_part(tmp_path, 2)
    before, writes = checkpoint(tmp_path), itertools.count()

    def fill_the_disk(descriptor):
        if next(writes) >= good_writes:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_the_disk)
        assert main(["train", "--resume", f"--out={tmp_path}"]) == 2
    assert "No space left on device" in capsys.readouterr().err
    assert checkpoint(tmp_path) == before

    assert main(["train", "--resume", f"--out={tmp_path}"]) == 0
    assert checkpoint(tmp_path) == checkpoint(whole)
    assert curves(tmp_path) == curves(whole)


@forks
@pytest.mark.parametrize("moment", range(8))
def test_a_kill_at_each_step_of_the_first_two_saves(tmp_path, whole, moment):
    def die_at_the_moment():
        moments, replace = itertools.count(), Path.replace

        def tick():
            if next(moments) == moment:
                os.kill(os.getpid(), signal.SIGKILL)

        Path.replace = lambda path, target: (tick(), replace(path, target), tick())
        train_tiny(tmp_path)

    assert exit_code(in_child(die_at_the_moment)) == -signal.SIGKILL
    train_tiny(tmp_path, resume=True)
    assert checkpoint(tmp_path) == checkpoint(whole)
    assert len(list(tmp_path.iterdir())) == 3  # settings, weights and logs, and no litter


@forks
def test_killed_at_20_random_moments_it_resumes_and_loses_at_most_one_interval(tmp_path):
    kills, rounds_a_life = 20, 2
    total, folder = kills * rounds_a_life + 1, tmp_path / "killed"
    started = time.monotonic()
    train_tiny(tmp_path / "whole", total)
    round_seconds = (time.monotonic() - started) / total

    def live(pipe, last_round):
        def wait_for_the_kill(agent, share_done):
            if agent.steps >= last_round * ROUND:
                time.sleep(60)

        with rounds_ending_with(lambda rounds: os.write(pipe, b"%d\n" % rounds)):
            train_tiny(folder, total, resume=True, on_round=wait_for_the_kill)

    saved, generator = 0, np.random.default_rng(0)
    for _ in range(kills):
        reading, writing = os.pipe()
        child = in_child(lambda: live(writing, saved + rounds_a_life))  # noqa: B023
        os.close(writing)
        with os.fdopen(reading) as pipe:
            first = pipe.readline()
            time.sleep(generator.uniform(0, 1.5 * round_seconds))
            os.kill(child, signal.SIGKILL)
            assert exit_code(child) == -signal.SIGKILL
            trained = [int(line) for line in (first, *pipe)]
        assert trained[0] == saved + 1
        saved = load_agent(folder).steps // ROUND
        assert trained[-1] - saved in (0, 1)  # the interval is one round

    assert 0 < saved < total
    train(out=folder, resume=True)
    assert checkpoint(folder) == checkpoint(tmp_path / "whole")
    assert curves(folder) == curves(tmp_path / "whole")
