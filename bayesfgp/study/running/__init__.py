"""Making runs of a simulator, and keeping each one that ends."""

from bayesfgp.study.running.command import Command
from bayesfgp.study.running.logbook import Logbook
from bayesfgp.study.running.making import check_simulator

__all__ = ["Command", "Logbook", "check_simulator"]
