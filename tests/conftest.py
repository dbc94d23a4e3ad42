"""The quick suite keeps to normal noise, classes and counts.

Each other law compiles a sampler of its own, which takes longer than its tests do. So the tests
that name one, or have one among their arguments, are slow.
"""

import re

import pytest

OTHER_LAWS = re.compile("student|background|ordered|survival", re.IGNORECASE)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        arguments = getattr(getattr(item, "callspec", None), "params", "")
        if OTHER_LAWS.search(f"{item.nodeid} {arguments}"):
            item.add_marker(pytest.mark.slow)
