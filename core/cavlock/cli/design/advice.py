"""What `cavlock design` says besides the result: the defaults that it took, and what to ask for instead."""

import inspect
import math
from typing import Any

import cavlock
from cavlock.analysis.verdict.figures import LIMITED_BY


def default_text(name: str, target: "cavlock.Target | None") -> str:
    """Return the default of an argument of `cavlock.design`, as its option."""
    from cavlock.designing import USUAL_ORDER
    from cavlock.plugin_host.registry import for_role

    flag = LIMITED_BY[name].flag if name in LIMITED_BY else f"--{name}"
    unstated = {"max_order": USUAL_ORDER, "backend": for_role("backend")}
    default: Any = unstated.get(name, inspect.signature(cavlock.design).parameters[name].default)
    if target and name == "delay_s" and target.delay_s is not None:
        return f"the target's --delay {target.delay_s:.6g}"
    if target and name == "max_order" and (target.max_order or default) < default:
        return f"the target's {flag} {target.max_order}"
    return "--delay of one sample" if name == "delay_s" else f"{flag} {default}" if default else f"no {flag}"


def nearest_flags(result: "cavlock.Result") -> str:
    """Return the flags that ask for no more than a stable design reached, where it missed the request."""
    each = [result.figures, result.figures.get("drift", result.figures)]
    if not all(figures["stable"] for figures in each):
        return ""
    flags = []
    for name in inspect.signature(cavlock.design).parameters:
        if (figure := LIMITED_BY.get(name)) and (limit := getattr(result.study.require, name)) is not None:
            values = (figure.sign * one[figure.key] for one in each if one.get(figure.key) is not None)
            if (worst := max(values, default=-math.inf)) > figure.sign * limit:
                flags.append(f"{figure.flag} {figure.sign * math.ceil(worst * 100) / 100:g}")
    return " ".join(flags)
