"""What a discretization from outside the package needs: a base class, and the problem it solves."""

from eigcluster._discretizations.methods.plugin import Discretization
from eigcluster._discretizations.methods.source import SourceProblem

__all__ = ["Discretization", "SourceProblem"]
