"""`cavlock design`."""

import inspect
import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

import cavlock
from cavlock.analysis.verdict.figures import LIMITED_BY
from cavlock.cli.options import LOOP_FAILED, Band, OutputFolder, Sampled, show_suggested_variation
from cavlock.cli.reading import Reading, plugin_setting, reads_files
from cavlock.errors import CavlockError

# The arguments of `cavlock.design` whose defaults shape the result, and so are told to the user.
_TOLD = ("delay_s", "peak_sensitivity", "gain_margin_db", "phase_margin_deg", "max_order", "drift", "backend")


@reads_files
def design(
    reading: Reading,
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE",
            help="The measured response from DAC to ADC. Several files are one plant under different "
            "conditions, and the design must work on each.",
        ),
    ],
    sample_rate: Annotated[float, Option(metavar="HZ", help="The rate at which the controller runs.")],
    out: OutputFolder = Path("out/design"),
    delay: Annotated[
        float | None,
        Option(
            metavar="S",
            help="The time from an ADC sample to the DAC update. [default: the backend's own, or one sample]",
        ),
    ] = None,
    sampled: Sampled = None,
    peak_sensitivity: Annotated[
        float | None,
        Option(
            metavar="PEAK",
            help="The largest factor by which the lock may amplify a disturbance. Lower is safer, and "
            "slower. [default: 1.5]",
        ),
    ] = None,
    gain_margin: Annotated[float | None, Option(metavar="DB", help="The least gain margin.")] = None,
    phase_margin: Annotated[float | None, Option(metavar="DEG", help="The least phase margin.")] = None,
    disk_margin: Annotated[
        float | None,
        Option(
            metavar="MARGIN",
            help="The least disk margin, which says how far gain and phase may change together; 0 asks for "
            "none. [default: 0.3 with several sensors or actuators]",
        ),
    ] = None,
    lock_bandwidth: Annotated[
        float | None,
        Option(
            metavar="HZ",
            help="The least lock bandwidth: a disturbance at a tenth of it is suppressed at least tenfold.",
        ),
    ] = None,
    max_order: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The most poles that the controller may have; a PI has 1. [default: 16, or the backend's "
            "limit]",
        ),
    ] = None,
    drift: Annotated[
        float | None,
        Option(metavar="FRACTION", help="How far the resonance frequencies may move up or down: 0.02 is 2%."),
    ] = None,
    variation: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="How the lab may differ from its measurement, as in a study's [variation]; repeat for more. "
            "[default: resonances=0.01, gain=0.2, delay_samples=0.25]",
        ),
    ] = None,
    no_variation: Annotated[
        bool, Option("--no-variation", help="Take the measurement as exact, now and later.")
    ] = False,
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range",
            metavar="NAME=VALUE",
            help="How far an actuator may move either way, in its own unit; repeat for more.",
        ),
    ] = None,
    backend: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The hardware or language to export for; `cavlock plugins` lists them. [default: c]",
        ),
    ] = None,
    backend_setting: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A setting of the backend; repeat for more.")
    ] = None,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="The design method. [default: fastest, or quietest with --noise]"),
    ] = None,
    noise: Annotated[
        Path | None,
        Option(
            metavar="SPECTRUM",
            help="The noise spectrum that the sensor reads with no lock. The design then leaves the least "
            "noise.",
        ),
    ] = None,
    noise_kind: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="What the numbers in that file are, as in `cavlock spectrum`: power-density, say.",
        ),
    ] = None,
    sensor_noise: Annotated[
        float | None,
        Option(
            metavar="DENSITY",
            help="The sensor's own white noise, in its unit per root hertz. The spectrum is taken to "
            "include it, unless it lies clearly below it somewhere.",
        ),
    ] = None,
    no_integrator: Annotated[
        bool, Option("--no-integrator", help="With --noise, ask for a loop with no integrator.")
    ] = False,
    integrate: Annotated[
        list[str] | None,
        Option(metavar="SENSOR", help="A sensor that an integrator holds at zero; repeat for more."),
    ] = None,
    model_order: Annotated[
        int | None,
        Option(metavar="N", help="The fitted model's number of poles. [default: chosen from the data]"),
    ] = None,
    band: Band = None,
    unstable_plant: Annotated[
        bool | None,
        Option(
            "--unstable-plant/--stable-plant",
            help="Whether the plant runs away without feedback, if the data leave a doubt.",
        ),
    ] = None,
    allow_unstable_controller: Annotated[
        bool, Option("--allow-unstable-controller", help="Let the controller have unstable poles.")
    ] = False,
) -> None:
    """Design the fastest lock that meets the requirements, or with --noise the quietest."""
    from cavlock.cli import display
    from cavlock.designing import target_of

    limits, varied = _ranges(ranges or []), _variation(variation or [], no_variation)
    values = delay, peak_sensitivity, gain_margin, phase_margin, max_order, drift, backend
    given: dict[str, Any] = {key: one for key, one in zip(_TOLD, values, strict=True) if one is not None}
    usage = "--backend-setting takes a backend's setting"
    settings = dict(plugin_setting(text, usage, ("backend",)) for text in backend_setting or ())
    # `design` refuses a wrong backend or rate again, once it has cleared the folder of an earlier export.
    with suppress(CavlockError):
        target = target_of(backend, settings, sample_rate).target if backend else None
        if defaults := [_default_text(name, target) for name in _TOLD if name not in given]:
            print(f"Defaults used: {', '.join(defaults)}.")
    with display.progress() as (report_stage, report_search):
        result = cavlock.design(
            files,
            out,
            sample_rate_hz=sample_rate,
            sampled=sampled,
            disk_margin=disk_margin,
            lock_bandwidth_hz=lock_bandwidth,
            variation=varied,
            ranges=limits,
            backend_settings=settings,
            method=method,
            noise=noise,
            noise_kind=noise_kind,
            sensor_noise=sensor_noise,
            no_integrator=no_integrator,
            reader=reading.reader,
            options=reading.options,
            integrate=integrate or (),
            model_order=model_order,
            band_hz=band,
            unstable_plant=unstable_plant,
            allow_unstable_controller=allow_unstable_controller,
            on_stage=report_stage,
            progress=report_search,
            **given,
        )
    display.result(result, out)
    if flags := _nearest_flags(result):
        print(f"The nearest design that works is the one above. To export one like it, ask for {flags}.")
    show_suggested_variation(stage.diagnostics for stage in result.stages)
    raise typer.Exit(0 if result.passed else LOOP_FAILED)


def _ranges(texts: list[str]) -> dict[str, float]:
    ranges: dict[str, float] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if name in ranges:
            raise CavlockError(f"--range is given twice for {name!r}.")
        try:
            ranges[name] = float(value if name else "")
        except ValueError:
            raise CavlockError(
                f"--range takes an actuator's name and a number, as in piezo=10; found {text!r}."
            ) from None
    return ranges


def _variation(texts: list[str], is_off: bool) -> dict[str, Any] | Literal[False]:
    if is_off and texts:
        raise CavlockError("--no-variation and --variation contradict each other. Give one of them.")
    table: dict[str, Any] = {}
    for text in texts:
        key, value = plugin_setting(text, "--variation takes a key of [variation]", ())
        holder = table
        if key.startswith("gains.") and isinstance(table.setdefault("gains", {}), dict):
            holder, key = table["gains"], key.removeprefix("gains.")
        if key in holder:
            raise CavlockError(f"--variation is given twice for {key!r}.")
        holder[key] = value
    return False if is_off else table


def _default_text(name: str, target: "cavlock.Target | None") -> str:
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


def _nearest_flags(result: "cavlock.Result") -> str:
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
