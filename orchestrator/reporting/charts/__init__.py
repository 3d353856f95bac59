"""What each plot shows. `reporting.interactive` draws it with plotly, and `reporting.paper` with matplotlib."""
