"""Running a study over many scenarios."""

from sojourn._studies.sweep import sweep, sweep_file
