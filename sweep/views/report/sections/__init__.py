"""One module per section of the report, found by listing this folder. Each holds

- `ORDER`, its place on the page: 10 regimes, 20 outputs, 30 drivers, 40 where it fails, 50-79 further
  analyses, 80 and above the model and the run;
- `section(results: Results) -> Section | None`, which gives None where it does not apply to the store.

Both types are in `sweep.views.report.parts`.
"""
