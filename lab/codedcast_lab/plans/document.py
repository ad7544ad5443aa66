"""A plan as JSON. A key is always there, and null where it does not apply."""

from fractions import Fraction

from codedcast_lab.plans.comparison import Plan


def plan_document(plan: Plan) -> dict[str, object]:
    return {
        "scheme": plan.name,
        "construction": plan.construction,
        "load": float(plan.load),
        "uncoded_load": float(plan.uncoded_load),
        "lower_bound": plan.bound.value,
        "bound_method": plan.bound.method,
        "gap": plan.bound.gap(plan.load),
        "optimal": plan.bound.meets(plan.load),
        "runnable": plan.scheme is not None,
        "obstacle": plan.obstacle,
        "caches": [float(share) for share in plan.system.caches],
        "files": plan.system.files,
        "file_bytes": None if plan.system.sizes is None else plan.largest_file,
        "worst_broadcast_bytes": plan.broadcast_bytes,
        "piece_count": None if plan.scheme is None else len(plan.scheme.pieces),
        "signal_count": None if plan.scheme is None else len(plan.scheme.signals),
        "region": plan.region,
        "formula_load": _number(plan.formula_load),
        "schemes": {
            name: {
                "load": _number(entry.load),
                "construction": entry.construction,
                "runnable": entry.obstacle is None,
                "obstacle": entry.obstacle,
            }
            for name, entry in plan.entries.items()
        },
        "notes": list(plan.notes),
    }


def _number(load: Fraction | None) -> float | None:
    return None if load is None else float(load)
