"""Every stage from one TOML file: measurements in, a schedule and its evidence out."""

from mendgym.study.run import StudyResult, run_study

__all__ = ["StudyResult", "run_study"]
