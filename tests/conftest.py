"""The quick suite keeps to normal noise and two classes, and to the default sampler.

Each other law or sampler has code of its own to compile, which takes longer than its tests do. So
the tests that name one, or have one among their arguments, are slow. A treatment is fitted with a
background.
"""

import re

import pytest

OTHER_LAWS = (
    "student|background|treatment|ordered|survival|counts|CountRegressor|hurdle|tests/parts/"
    r"|softmax|three.classes|several.classes|spline-classes|\[classes"
)
OTHER_SAMPLERS = "metropolis|gibbs|cluster"
COMPILES_MORE = re.compile(f"{OTHER_LAWS}|{OTHER_SAMPLERS}", re.IGNORECASE)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        arguments = getattr(getattr(item, "callspec", None), "params", "")
        if COMPILES_MORE.search(f"{item.nodeid} {arguments}"):
            item.add_marker(pytest.mark.slow)
