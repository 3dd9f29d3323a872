from tests.results.conftest import exact, finished, likelihood  # noqa: F401
