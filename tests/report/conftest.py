from functools import cache

import pytest

from tests.report import cases


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """The path of a case's report, which is written once."""
    folder = tmp_path_factory.mktemp("reports")

    @cache
    def write(name):
        getattr(cases, name)().report(
            folder / f"{name}.html", title=cases.SCRIPT if name == "awkward" else None
        )
        return folder / f"{name}.html"

    return write
