"""Figures, tables and the HTML report. Nothing here knows a particular model."""
