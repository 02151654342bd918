"""Fill numba's cache, so that the first real command does not wait for the compiler."""

import compileall
import shutil
import warnings
from pathlib import Path

from mendgym.compiling import cache_folder


def main() -> None:
    package = Path(__file__).parents[1] / "mendgym"
    for folder in package.glob("__pycache__/numba-*"):  # those of earlier source
        if folder != cache_folder():
            shutil.rmtree(folder)
    compileall.compile_dir(package, quiet=1)  # pip does this too, but not for an editable install

    from mendgym.agents import train
    from mendgym.data import Slots, Status, make_coupons
    from mendgym.planning import evaluate, plan, plan_plant
    from mendgym.problem.plant import Asset, Plant, Slot, read_plant
    from mendgym.prognostics import fit
    from mendgym.voi import advise

    warnings.simplefilter("ignore")
    coupons = make_coupons(4, interval=1000)
    for name in ("hsmm", "path", "gbdt"):
        fit(coupons, name).predict(coupons[0])
    evaluate("pretrained", episodes=20, effort=0.001)
    schedule = plan("pretrained", Status(("a", "b"), 5, 1, 20), Slots([1, 3], 1), horizon=10)
    advise(schedule.policy, schedule.scenario)
    plant = read_plant("bottling_line", horizon=30)
    plan_plant(plant, "pretrained", episodes=2)
    bearing = Asset("bearing", age=9, weibull_shape=2, weibull_scale=50, warning_days=9)
    plan_plant(Plant([bearing], [Slot(0, 2, 1)], horizon=5), episodes=0)
    train(plant=plant, steps=1, n_envs=1)
    train(steps=1, n_envs=1)
    _compile_plant_step()
    _compile_field()
    _compile_yardsticks()
    _compile_published()


def _compile_field() -> None:
    from mendgym.beliefs import resampled
    from mendgym.envs import MaintenanceEnv
    from mendgym.envs.field import FieldEnv
    from mendgym.envs.plant import PlantEnv

    for env in (FieldEnv(), MaintenanceEnv(), PlantEnv()):
        env.reset(seed=0)
        resampled(env, 0)


def _compile_plant_step() -> None:
    from mendgym.envs.plant import PlantEnv

    env = PlantEnv("random")
    env.reset(seed=0)
    env.step(env.action_space.sample())


def _compile_published() -> None:
    from mendgym.agents import train
    from mendgym.planning import evaluate
    from mendgym.problem.published import Cracks, KOutOfN

    train(Cracks(correlated=True, horizon=2), steps=1, n_envs=1)
    evaluate("planner", KOutOfN(show_belief=False), episodes=2, baselines=(), effort=0.001)


def _compile_yardsticks() -> None:
    from mendgym.problem.plant import Asset, Pin, Plant, Slot, Spare
    from mendgym.solvers.bound import hindsight_bound
    from mendgym.solvers.plant.exact import ExactPolicy

    fan = Asset("fan", age=2, weibull_shape=2, weibull_scale=9, recovery_std=0, part="belt")
    spares, pins = [Spare("belt", 1, 1)], [Pin("fan", 2, "replace")]
    plant = Plant([fan], [Slot(0, 2, 1)], spares=spares, pins=pins, horizon=5)
    ExactPolicy(plant)
    hindsight_bound(plant, 1)


if __name__ == "__main__":
    main()
