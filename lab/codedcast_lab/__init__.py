"""Experiments: whole systems on one machine, sweeps and their plots.

The names in `__all__` are the public API. The modules beneath are not, and may change.
"""

# Every command imports this package, so nothing is imported before it is used.
TYPE_CHECKING = False

__all__ = ["Run", "Sweep", "Testbed", "run", "start", "sweep"]

if TYPE_CHECKING:
    from codedcast_lab.api import Run, Sweep, Testbed, run, start, sweep
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'codedcast_lab' has no attribute {name!r}")
        from codedcast_lab import api

        return getattr(api, name)

    def __dir__():
        return __all__
