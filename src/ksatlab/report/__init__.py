"""This package writes what the analyses produce as CSV tables, figures and report.html.

`contents` analyses one experiment in memory, `section` writes its files, and `page` joins the sections into the
report. `drawing` draws a chart, `figure_files` saves it, and `plotting_pool` does both in other
processes. `user_analyses` runs the analyses of plugins.
"""
