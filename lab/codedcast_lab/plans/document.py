"""A plan as JSON."""

from dataclasses import asdict
from fractions import Fraction

from codedcast.demand.popular import parts
from codedcast_lab.plans.model import PlanReport


def plan_document(plan: PlanReport) -> dict[str, object]:
    """A key is always there, and null where it does not apply or was skipped.

    A plan for a popularity has no worst case, and so no `load`, bound or comparison of schemes.

    - `scheme`, `construction`: the name, under `auto` the winner's or `mix`, and how it is built.
    - `load`, `uncoded_load`: its load, and the lowest without parities, before rounding.
    - `mean_load`, `mean_load_error`, `mean_load_sample`: the mean if all demands are equally
      likely, its standard error and the demands drawn. The last two are 0 where it is exact.
    - `lower_bound`, `bound_method`, `gap`, `optimal`: the highest bound, its source, the load less
      the bound, and whether they meet.
    - `schemes`: each scheme's `load`, `construction`, `runnable` and `obstacle`.
    - `runnable`, `obstacle`: whether it can be built, or else the limit in its way.
    - `caches`, `files`, `file_bytes`: the shares, the files that are not empty, and the largest.
    - `worst_broadcast_bytes`: the length that no broadcast exceeds after rounding.
    - `piece_count`, `signal_count`: the scheme's size. A linear scheme's pieces are its packets.
    - `region`, `formula_load`: for three clients, the region and the load that Theorem 1 claims.
    - `delivery_time`, `uncoded_time`, `ignoring_rates_time`, `equal_split_time`: with rates, the
      plan's time, and those of uncoded placement, the plan for equal links and an equal split.
    - `mean_bytes`, `popular_bytes`, `no_cache_bytes`: a round's mean bytes, of the trace if there
      is one, or else of rounds drawn by weight.
    - `by_weight`, `per_round`: those three for the drawn rounds, and their files a client.
    - `lru_bytes`, `warm_lru_bytes`, `trace_rounds`: with a trace, the means under an LRU cache that
      starts empty or with the popular files, and the number of rounds.
    - `streaming`: the forecast for `viewers` or `trace_requests`, at `bitrate` and with
      `spool_bytes`. It has `watched_bytes` and `link_bytes` within `seconds`, and `mean_rate` and
      `peak_rate` in bytes per second. `pays_from` is the number of viewers at each client from
      which coding pays, and `carried` the number that `--link-rate` allows. Keys with `popular_`
      are for an ordinary cache.
    - `parts`: the files and bytes of the `body`, which is coded, the `head`, which some client
      keeps whole, and the `tail`, which nobody keeps.
    - `notes`: skipped files, advice and assumptions.
    """
    built = None if plan.load is None else plan.scheme
    mean = plan.mean_load
    return {
        "scheme": plan.name,
        "construction": plan.construction,
        "load": _number(plan.load),
        "mean_load": mean and float(mean.value),
        "mean_load_error": mean and mean.error,
        "mean_load_sample": mean and mean.sample,
        **_comparison(plan),
        **_times(plan),
        "runnable": plan.scheme is not None,
        "obstacle": plan.obstacle,
        "caches": [float(share) for share in plan.system.caches],
        "files": plan.system.files,
        "file_bytes": None if plan.system.sizes is None else plan.largest_file,
        "worst_broadcast_bytes": plan.broadcast_bytes,
        "piece_count": None if built is None else len(built.pieces),
        "signal_count": None if built is None or built.linear else len(built.signals),
        "region": plan.region,
        "formula_load": _number(plan.formula_load),
        **_costs(plan),
        "streaming": _streaming(plan),
        "parts": (
            asdict(parts(plan.allocation, plan.system.sizes))
            if plan.allocation and plan.system.sizes
            else None
        ),
        "notes": list(plan.notes),
    }


def _comparison(plan: PlanReport) -> dict[str, object]:
    if plan.comparison is None or plan.load is None:
        keys = ("uncoded_load", "lower_bound", "bound_method", "gap", "optimal", "schemes")
        return dict.fromkeys(keys)
    bound = plan.comparison.bound
    return {
        "uncoded_load": float(plan.comparison.uncoded_load),
        "lower_bound": bound.value,
        "bound_method": bound.method,
        "gap": bound.gap(plan.load),
        "optimal": bound.meets(plan.load),
        "schemes": {
            name: {
                "load": _number(entry.load),
                "construction": entry.construction,
                "runnable": entry.obstacle is None,
                "obstacle": entry.obstacle,
            }
            for name, entry in plan.comparison.entries.items()
        },
    }


def _times(plan: PlanReport) -> dict[str, object]:
    scheme, times = plan.scheme, plan.times
    return {
        "delivery_time": _number(scheme.delivery_time) if scheme else None,
        "uncoded_time": times and _number(times.uncoded),
        "ignoring_rates_time": times and _number(times.ignoring),
        "equal_split_time": times and _number(times.equal_split),
    }


def _costs(plan: PlanReport) -> dict[str, object]:
    keys = ("mean_bytes", "popular_bytes", "no_cache_bytes", "lru_bytes", "warm_lru_bytes")
    document = dict[str, object].fromkeys((*keys, "trace_rounds", "per_round", "by_weight"))
    if (costs := plan.costs) is None:
        return document
    document |= asdict(costs.means)
    document.update(per_round=costs.per_round, by_weight=asdict(costs.by_weight))
    if replay := costs.replay:
        document.update(
            lru_bytes=replay.lru_bytes,
            warm_lru_bytes=replay.warm_lru_bytes,
            trace_rounds=replay.rounds,
        )
    return document


def _streaming(plan: PlanReport) -> dict[str, object] | None:
    if (viewing := plan.viewing) is None:
        return None
    return {
        "viewers": viewing.viewers,
        "trace_requests": viewing.requests,
        "bitrate": viewing.site.bitrate,
        "spool_bytes": viewing.site.spool,
        **asdict(viewing.streaming),
        **asdict(viewing.capacity),
    }


def _number(load: Fraction | None) -> float | None:
    return None if load is None else float(load)
