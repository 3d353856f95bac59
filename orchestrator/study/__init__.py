"""The problem to solve: its variables, objectives and constraints, and the test of whether a result can be scored."""

from orchestrator.study.cases import Case
from orchestrator.study.study import Constraint, Level, Objective, Study
from orchestrator.study.variables import Variable, is_number

__all__ = ["Case", "Constraint", "Level", "Objective", "Study", "Variable", "is_number"]
