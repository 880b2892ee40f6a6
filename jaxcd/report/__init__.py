"""The rendering of a sweep: its table, verdict, figures, HTML page and LaTeX."""
