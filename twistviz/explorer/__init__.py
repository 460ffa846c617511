"""The interactive explorer: one immutable state, controls that change it, views that show it."""

from twistviz.explorer._explorer import Explorer
from twistviz.explorer._lesson.folding import folded
from twistviz.explorer._lesson.lesson import Lesson
from twistviz.explorer._state import State

__all__ = ["Explorer", "Lesson", "State", "folded"]
