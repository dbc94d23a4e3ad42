"""Cheap checks, after a fit, of whether its answer would stand if an assumption were dropped.

Each speaks only of a departure that is beyond chance. With enough rows no real data pass such a
test, so it warns only if the departure changes the answer, and otherwise leaves a note.
"""
