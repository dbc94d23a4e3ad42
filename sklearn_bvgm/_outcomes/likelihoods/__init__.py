"""The compiled side of each outcome: its likelihood, behind the hooks of ``core.likelihood``."""
