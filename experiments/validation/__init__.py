"""The parts of the study `validation`. Each has `simulate(quick, data)` and `report(tables)`, as a study does."""
