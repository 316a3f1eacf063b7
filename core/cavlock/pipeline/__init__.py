"""The stages of a study in order, with the loop verified after each. Nothing here writes a file."""

from cavlock.pipeline.run import ExportRefusedError, choose_plugins, run_study, study_problem

__all__ = ["ExportRefusedError", "choose_plugins", "run_study", "study_problem"]
