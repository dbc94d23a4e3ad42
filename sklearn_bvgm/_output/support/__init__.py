"""The values that a fit has seen, and the warning for predictions that rest on others.

`learn` sets the limits at the end of a fit, and `compare` holds new rows against them.
"""
