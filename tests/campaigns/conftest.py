import pytest


@pytest.fixture(autouse=True)
def _as_the_product_starts_them(fresh_processes):
    """A campaign's figures are about the real thing."""
