"""Ctrl-C while IPOPT is at work."""

import signal
import sys
from contextlib import suppress

import pytest

import sweep
from sweep.analyses.harvest.path import collocation

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")


def test_ctrl_c_is_not_taken_for_a_failed_solve(monkeypatch):
    make, swallowed = collocation.ca.nlpsol, []

    class Interrupted:
        """The signal comes from the system's timer, since no Python runs during a solve."""

        def __init__(self, *arguments):
            self.solver = make(*arguments)
            self.stats = self.solver.stats

        def __call__(self, **arguments):
            for attempt in range(0 if swallowed else 100):  # until one falls inside IPOPT
                with suppress(KeyboardInterrupt, SystemError):
                    signal.setitimer(signal.ITIMER_VIRTUAL, 0.002 * (1 + attempt % 20))
                    found = self.solver(**arguments)
                    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
                    if self.stats()["return_status"] == "NonIpopt_Exception_Thrown":
                        swallowed.append(found)
                        return found
            return self.solver(**arguments)

    monkeypatch.setattr(collocation.ca, "nlpsol", Interrupted)
    before = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    ctrl_c = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sweep.optimize("schaefer", policy="path", horizon=30)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
        signal.signal(signal.SIGINT, ctrl_c)
    if not swallowed:
        pytest.skip("no signal happened to fall inside IPOPT")
