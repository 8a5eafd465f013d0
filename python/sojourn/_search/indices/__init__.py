"""The search for an index policy by simulation, behind `sj.approximate`."""
