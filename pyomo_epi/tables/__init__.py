"""The one table reader: controls, model data and scenarios, in files as people save them.

A file becomes cells (source.py), and the cells a table under its header (header.py). A plan says
which columns hold the values and which the labels (plan.py). By that plan the table is melted into
one row for each value, with its position on every axis (tidy.py). Model data (values.py) and
controls (schedule.py) both take this path. Sets and scenarios stay text (lists.py).
"""
