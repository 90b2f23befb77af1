"""Point machines: which throws are faulty and why, and how a machine wears.

Section and equation numbers in this package are those of García Márquez and Pedregal (2011).
"""

from bayestc.points._follow import Course, follow
from bayestc.points._monitor import Result, monitor
from bayestc.points._simulate import Simulation, simulate

__all__ = ["Course", "Result", "Simulation", "follow", "monitor", "simulate"]
