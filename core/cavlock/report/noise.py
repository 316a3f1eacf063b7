"""The noise budget's plots and tables."""

from cavlock.analysis.noise.signal_noise import CREST_FACTOR, NoiseBudget, SignalNoise
from cavlock.report.blocks import DASH, Cell, Plot, Section, Table
from cavlock.report.spectra import shown_sources, spectrum_plot
from cavlock.report.wording import amount, band_text


def noise_section(budget: NoiseBudget, existing: NoiseBudget | None = None, low_hz: float = 0.0) -> Section:
    """Return the errors by source, then the actuators. No plot begins below `low_hz`."""
    blocks: list[Table | Plot] = []
    for position, (name, error) in enumerate(budget.errors.items(), 1):
        aim = budget.residual if budget.residual and budget.residual.signal.name == name else None
        if error.rms:
            blocks.append(spectrum_plot(f"noise-{position}", budget, aim or error, existing, low_hz))
        blocks.append(_sources_table([aim, error] if aim and aim.band_hz else [error], budget))
    blocks += [
        spectrum_plot(f"noise-actuator-{position}", budget, each, existing, low_hz)
        for position, each in enumerate(budget.actuators.values(), 1)
        if each.rms
    ]
    text = [
        "This is the noise in lock, by source. It is computed for a linear loop, without output limits. An "
        "error includes its motion between samples, and a converter's rounding counts as white noise."
    ]
    if any(each.measurement for each in budget.errors.values()):
        text.append("Each signal is shown on the measurement that is worst for it.")
    if budget.in_loop:
        text.append("The errors are in-loop: they are the sensors' own readings, with the sensors' noise.")
    return Section("Noise", text, [*blocks, _actuators_table(budget)])


def _on(noise: SignalNoise) -> str:
    return f"on measurement {noise.measurement}" if noise.measurement else ""


def _sources_table(bands: list[SignalNoise], budget: NoiseBudget) -> Table:
    """The RMS by source over each band. The last is the whole."""
    error, unit = bands[-1], bands[-1].signal.unit

    def row(label: Cell, values: list[float | None]) -> list[Cell]:
        pairs = ((DASH if rms is None else Cell(amount(rms, unit)), DASH) for rms in values)
        return [label, *(cell for pair in pairs for cell in pair)]

    rows = [[Cell("Total"), *(c for each in bands for c in (Cell(amount(each.rms, unit), _on(each)), DASH))]]
    for source in dict.fromkeys(source for each in bands for source in shown_sources(each)):
        rows.append(row(Cell(source), [each.rms_by_source[source] for each in bands]))
        rows[-1][2::2] = [
            Cell(_percent((each.rms_by_source[source] / each.rms) ** 2)) if each.rms else DASH
            for each in bands
        ]
    if error.open_loop_rms is not None:
        rows.append(row(Cell("With no lock"), [each.open_loop_rms for each in bands]))
    if error.limit_rms is not None:
        label = Cell("Shot-noise limit", band_text(budget.limit_band_hz))
        rows.append(row(label, [error.limit_rms if each is error else None for each in bands]))
    caption = "The sources are independent, so the squares of their RMS values add up."
    if abs(error.offset) > 1e-3 * error.rms:
        caption += f" Besides, offsets leave a constant {amount(error.offset, unit)}."
    titles = [f"RMS, {band_text(each.band_hz)}" if len(bands) > 1 else "RMS" for each in bands]
    head = [text for title in titles for text in (title, "Share of variance")]
    return Table([f"Source of {_name(error, budget)}", *head], rows, caption)


def _name(noise: SignalNoise, budget: NoiseBudget) -> str:
    return noise.signal.name + " (in-loop)" * budget.in_loop


def _actuators_table(budget: NoiseBudget) -> Table:
    rows = []
    for name, each in budget.actuators.items():
        unit, limit, used = each.signal.unit, each.signal.range, each.range_used
        offset = each.offset if abs(each.offset) > 1e-6 * each.rms else 0.0  # the rest is rounding
        amounts = [
            Cell(amount(value, unit), f"{_percent(abs(value) / limit)} of range" if limit and value else "")
            for value in (each.rms, offset)
        ]
        if not any(one.offset for one in budget.actuators.values()):  # only a bench knows of any
            amounts[1] = DASH
        rows.append(
            [
                Cell(name, _on(each)),
                *amounts,
                Cell(amount(float(limit), unit)) if limit else DASH,
                DASH if used is None else Cell(_percent(used), tone="bad" if used > 1 else "good"),
                Cell(next(iter(each.rms_by_source))) if each.rms else DASH,
            ]
        )
    caption = (
        f"The range used is the offset plus {CREST_FACTOR} times the RMS. Above 100%, the actuator saturates."
    )
    caption = caption if any(each.signal.range for each in budget.actuators.values()) else ""
    return Table(
        ["Actuator", "RMS", "Offset", "Range", "Range used", "Largest source"], rows, caption
    ).trimmed()


def _percent(share: float) -> str:
    return "below 0.1%" if 0 < share < 1e-3 else f"{share:.1%}"
