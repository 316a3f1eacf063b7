"""`cavlock design`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cavlock
from cavlock.cli.design import options
from cavlock.cli.design.advice import default_text, nearest_flags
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
            help="The measured response from DAC to ADC, or a sweep or capture taken in lock. "
            "Several files are one plant under different "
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
    pi: options.Pi = None,
    existing: options.Existing = None,
    in_lock: options.InLock = None,
    excitation: options.Excitation = None,
    drive: options.Drive = None,
    error: options.Error = None,
    capture_rate: options.CaptureRate = None,
    period_samples: options.PeriodSamples = None,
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
    effort: Annotated[
        float | None, Option(metavar="FACTOR", help="How long the search goes on. [default: 1]")
    ] = None,
    noise: Annotated[
        Path | None,
        Option(
            metavar="SPECTRUM",
            help="The noise spectrum that the sensor reads with no lock. The design then leaves the least "
            "noise.",
        ),
    ] = None,
    noise_in_lock: options.NoiseInLock = None,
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

    limits, varied = options.ranges_of(ranges or []), options.variation_of(variation or [], no_variation)
    capture = {
        "excitation": excitation,
        "drive": drive,
        "error": error,
        "sample_rate_hz": capture_rate,
        "period_samples": period_samples,
    }
    values = delay, peak_sensitivity, gain_margin, phase_margin, max_order, drift, backend
    given: dict[str, Any] = {key: one for key, one in zip(_TOLD, values, strict=True) if one is not None}
    usage = "--backend-setting takes a backend's setting"
    settings = dict(plugin_setting(text, usage, ("backend",)) for text in backend_setting or ())
    # `design` refuses a wrong backend or rate again, once it has cleared the folder of an earlier export.
    with suppress(CavlockError):
        target = target_of(backend, settings, sample_rate).target if backend else None
        if defaults := [default_text(name, target) for name in _TOLD if name not in given]:
            print(f"Defaults used: {', '.join(defaults)}.")
    with display.progress() as (report_stage, report_search):
        result = cavlock.design(
            files,
            out,
            sample_rate_hz=sample_rate,
            sampled=sampled,
            existing=options.existing_of(pi, existing),
            in_lock=in_lock,
            capture={key: value for key, value in capture.items() if value is not None} or None,
            effort=effort,
            noise_in_lock=noise_in_lock,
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
    if flags := nearest_flags(result):
        print(f"The nearest design that works is the one above. To export one like it, ask for {flags}.")
    show_suggested_variation(stage.diagnostics for stage in result.stages)
    raise typer.Exit(0 if result.passed else LOOP_FAILED)
