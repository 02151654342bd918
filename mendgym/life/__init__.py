"""Lifetimes or a work-order log to life distributions, and to a plant's assets."""

from mendgym.life.fitting import Life, LifeFit, fit_life
from mendgym.life.reading import read_lives
from mendgym.life.records import Lives

__all__ = ["Life", "LifeFit", "Lives", "fit_life", "read_lives"]
