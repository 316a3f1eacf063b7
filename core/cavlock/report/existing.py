"""The table that sets the controller in use beside the design. The terminal prints the same one."""

from collections.abc import Iterator

from cavlock.analysis.verdict.derived import with_derived
from cavlock.analysis.verdict.figures import FIGURES, SUMMARY
from cavlock.analysis.verdict.leading import AIM, and_goals, goals, is_missed, leading, with_companions
from cavlock.analysis.verdict.requirements import failures
from cavlock.report.blocks import DASH, Cell, Section, Table
from cavlock.report.quantities import figure_cell
from cavlock.report.residual import rms_cell, rms_label
from cavlock.report.wording import amount, band_text
from cavlock.results.existing import Comparison, Side
from cavlock.results.result import Result
from cavlock.systems.specification import Requirements


def existing_section(result: Result) -> Iterator[Section]:
    """Yield the section, if the study has an existing controller."""
    if found := result._comparison:
        blocks = [existing_table(found, result.study.require)] if found.existing else []
        yield Section(
            "Beside the existing controller",
            [found.summary, *gain_text(found), *worst_case_text(found), *fade_text(result)],
            blocks,
        )


def gain_text(found: Comparison) -> list[str]:
    """Return the sentence that compares the objective, or else the residual, if both controllers have it."""
    if not (found.design and found.existing):
        return []
    sides, noun = (found.design.figures, found.existing.figures), "residual"
    ours, theirs = (side.get(AIM) for side in sides)
    if all("minimized_goal" in side for side in sides):
        goal = goals(sides[0])[0]
        (ours, theirs), noun = map(goal.of, sides), f"goal {goal.goal}"
    if not (ours and theirs):
        return []
    if (ratio := amount(max(ours, theirs) / min(ours, theirs), "")) == "1":
        return [f"Both leave the same {noun}."]
    return [f"The new design's {noun} is {ratio} times {'smaller' if ours < theirs else 'larger'}."]


def worst_case_text(found: Comparison) -> list[str]:
    """Return the sentence that names the existing controller's worst case, if that is known."""
    if not (found.existing and (varied := found.existing.figures.get("variation"))):
        return []
    state = "at its worst" if varied["stable"] else "unstable"
    return [f"Under the variation, the existing controller is {state} with {varied['case']['words']}."]


def fade_text(result: Result) -> list[str]:
    """Return what is said of a cross-fade from the existing controller."""
    return [fade["summary"]] if (fade := result._cross_fade) else []


def existing_table(found: Comparison, required: Requirements, *, details: bool = True) -> Table:
    """Return every figure of both controllers. One that misses a requirement is marked."""
    assert found.existing
    sides = found.design, found.existing
    # A bandwidth is worth a row if either has one.
    known = {
        **found.existing.figures,
        **{k: v for k, v in (found.design or found.existing).figures.items() if v},
    }
    rows = []
    for figure in with_companions(and_goals(leading(FIGURES if details else SUMMARY, known), known)):
        limit = getattr(required, figure.requirement, None)
        alone = Requirements(**({} if limit is None else {figure.requirement: limit}))
        cells = []
        for side in sides:
            cell = figure_cell(figure, with_derived(side.figures)) if side else DASH
            own = {"stable": True, figure.key: side.figures.get(figure.key) if side else None}
            missed = Cell(cell.text, f"{cell.remark} (misses the requirement)".lstrip(), "bad")
            misses = failures(own, alone) or (side and is_missed(figure, side.figures))
            cells.append(missed if misses else cell)
        band = band_text(known[f"{AIM}_band_hz"]) if figure.key == AIM else ""
        rows.append([Cell(figure.title, band), *(Cell(cell.text) if band else cell for cell in cells)])
    for i, row in enumerate(found.existing.figures.get("rms", ())):
        rows.append([rms_label(row), *(rms_cell(side.figures["rms"][i]) if side else DASH for side in sides)])
    if budget := found.existing.noise:
        whole, said = band_text(found.band_hz), [row[0] for row in rows]
        if budget.residual and not budget.residual.band_hz:
            said.append(Cell(f"RMS of {budget.residual.signal.name}", whole))
        labels = {name: Cell(f"RMS of {name}", whole) for name in (*budget.errors, *budget.actuators)}
        rows += [
            [label, *(_whole_rms(side, name) for side in sides)]
            for name, label in labels.items()
            if label not in said
        ]
    caption = f"Every figure of both is over {band_text(found.band_hz)} only." if found.band_hz else ""
    return Table(["Figure", "This design", "Existing"], rows, caption, wide=True).trimmed()


def _whole_rms(side: Side | None, name: str) -> Cell:
    if not (side and side.noise):
        return DASH
    each = {**side.noise.errors, **side.noise.actuators}[name]
    return Cell(amount(each.rms, each.signal.unit))
